class ContentFinder:
    def find(self, frame, t, cut, bounds, faces):
        return None
