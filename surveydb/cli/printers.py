"""How results are printed that are more than rows. A `Command` calls these."""

from pathlib import Path

from surveydb.cli.output import Format, Shape, console, emit
from surveydb.engine.messages import printable
from surveydb.engine.rows import Rows, Shown


def checked(sections: dict[str, Rows], /, shape: Shape = Format.table) -> None:
    emit(sections, shape)
    console.notice("The project is valid.")


def compiled(script: str, /) -> None:
    console.stop()
    print(printable(script))


def raked(steps: Rows, /, output: Path, shape: Shape = Format.table) -> None:
    emit(steps, shape)
    written(output)


def shown(sections: dict[str, Rows], /, shape: Shape = Format.table) -> None:
    from surveydb.audit.show import script

    texts = []
    if shape == Format.table:  # these are better read as they were written
        if "files" in sections:
            texts += [f"# {path}\n{text}" for path, text in sections.pop("files").data]
        if "sql" in sections:
            texts.append(script(sections.pop("sql")))
    if sections:
        emit(sections, shape)
    for text in texts:
        print(printable(f"\n{text}" if sections else text))


def tabulated(book: Shown, /, output: Path | None, shape: Shape = Format.table) -> None:
    console.stop()
    if shape != Format.table:
        emit(book, shape)
    elif not output:
        print(book.as_text())


def written(path: Path, /) -> None:
    console.notice(f"Wrote {path}")
