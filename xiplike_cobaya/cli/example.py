"""``xiplike example``: copy the example YAML files and their data, for use outside the checkout."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..errors import InputError
from ..files import replacing

_PACKAGE = Path(__file__).resolve().parents[1]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="where to write yaml/ and data/")
    parser.add_argument(
        "--force", action="store_true", help="overwrite files that differ from the examples, which are else kept"
    )


def run(options: Namespace) -> None:
    files = {options.folder / name: content for name, content in _examples().items()}

    # Nothing is written if the user's changes to any file would be lost.
    changed = [str(path) for path, content in files.items() if path.exists() and path.read_bytes() != content]
    if changed and not options.force:
        raise InputError(f"nothing was written, since {', '.join(changed)} would be overwritten. Use --force for that.")

    for path, content in files.items():
        with replacing(path) as partial:
            partial.write_bytes(content)
    print(f"Wrote {len(files)} files. Next, in {options.folder}: cobaya-run yaml/paper_exact.yaml")


def _examples() -> dict[Path, bytes]:
    """The content of each file in yaml/ and data/, by its relative path."""
    # A wheel holds the two folders inside the package, and a checkout holds them beside it.
    in_wheel = _PACKAGE / "_examples"
    source = in_wheel if in_wheel.is_dir() else _PACKAGE.parent

    contents = {}
    for folder in ("yaml", "data"):
        for path in sorted((source / folder).rglob("*")):
            if path.is_file() and path.suffix != ".pyc":
                contents[path.relative_to(source)] = path.read_bytes()
    return contents
