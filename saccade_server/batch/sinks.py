"""Opens the outputs of a job, which take their names together when all of them are whole."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from saccade_server.batch.job import Job
from saccade_server.batch.plan_file import plan_text
from saccade_server.batch.reading import Reading
from saccade_server.files.atomic import atomic_write, writing
from saccade_server.files.images import is_image_name
from saccade_server.framing.plan import Plan
from saccade_server.outputs.pictures.framed import FramedPhoto, FramedVideo, colour_profile
from saccade_server.outputs.sink import FileSink
from saccade_server.outputs.tables.formats import table_sink

STANDARD_OUTPUT = Path("standard output")


class JobFiles(ExitStack):
    """If the block fails, none of its files is left."""

    def __init__(self, job: Job, stdout: BinaryIO) -> None:
        super().__init__()
        self._job = job
        self._stdout = stdout

    def path(self, path: Path) -> Path:
        """The hidden name under which to write a file."""
        return self.enter_context(atomic_write(path))

    def create(self, path: Path) -> BinaryIO:
        return self.enter_context(_closing(self.path(path).open("wb")))

    def table(self) -> FileSink | None:
        job = self._job
        if job.outputs.table:
            return table_sink(job.outputs.table, job.settings.format, self.create)
        if job.prints_events:
            return table_sink(STANDARD_OUTPUT, job.settings.format, lambda _: self._stdout, header=False)
        return None

    def framed(self, reading: Reading) -> FramedPhoto | FramedVideo | None:
        path = self._job.outputs.fovea_video or self._job.outputs.framed
        if path and is_image_name(path):
            return FramedPhoto(path, self.create, colour_profile(Path(self._job.spec)))
        return FramedVideo(path, self.create, reading.source.fps, reading.extras) if path else None

    def write_plan(self, plan: Plan) -> None:
        if path := self._job.outputs.plan:
            with writing(path):
                file = self.create(path)
                file.write(plan_text(plan).encode())
                file.flush()


@contextmanager
def _closing(file: BinaryIO) -> Iterator[BinaryIO]:
    try:
        yield file
    except BaseException:
        with suppress(OSError):  # on a full disk this fails too, and would hide the first error
            file.close()
        raise
    file.close()
