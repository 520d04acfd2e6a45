// A face and the detector's person that it belongs to are shown as one.

/** The subjects, with a face folded into its parent as `face`. A face with no parent is its own `face`. */
export function joined(subjects = []) {
  const shown = new Map(subjects.map((each) => [each.id, { ...each }]));
  for (const face of subjects.filter(({ speaking }) => speaking !== undefined)) {
    const parent = shown.get(face.parent);
    if (parent && !parent.face) {
      parent.face = face;
      shown.delete(face.id);
    } else {
      shown.get(face.id).face = face;
    }
  }
  return [...shown.values()];
}

/** Whether this is the id of a joined subject, or of its face. */
export const hasId = (subject, id) => id !== undefined && (subject.id === id || subject.face?.id === id);
