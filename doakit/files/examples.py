"""The scenarios, problems, rigs and notebook that come with doakit."""

from pathlib import Path

FOLDERS = ("sim", "synth", "hw", "notebooks")


def examples() -> dict[Path, Path]:
    """Each example's file, by the name that the manual uses for it, such as sim/paper.toml."""
    package = Path(__file__).parents[1]
    # A wheel has them inside the package, and a clone beside it.
    home = package / "examples" if (package / "examples").is_dir() else package.parent
    files = (file for folder in FOLDERS for file in sorted((home / folder).glob("*.*")))
    return {file.relative_to(home): file for file in files if file.is_file() and not file.name.startswith(".")}


def example_advice(missing: str | Path) -> str | None:
    """How to get a missing file, if it is named like an example."""
    for name in examples():
        if name.name == Path(missing).name:
            if name.is_file():
                return f"Did you mean the example {name}?"
            return f"{name} is an example that comes with doakit. Run `doakit examples` to copy the examples here."
    return None
