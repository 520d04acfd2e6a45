"""Lists the benchmarks by subject, without importing them: some need a peer that is not installed."""

import ast
from pathlib import Path


def summary(path: Path) -> str:
    return (ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or "").partition("\n")[0]


def main() -> None:
    for door in sorted(Path(__file__).parent.glob("*/__init__.py")):
        print(summary(door))
        for path in sorted(door.parent.glob("*.py")):
            if '__name__ == "__main__"' in path.read_text(encoding="utf-8"):
                print(f"  python -m benchmarks.{door.parent.name}.{path.stem}\n      {summary(path)}")
        print()


if __name__ == "__main__":
    main()
