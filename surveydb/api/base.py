"""What all subjects share: a project's folder, its resources, and opening its database."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from surveydb.api.options import Location, Option, is_path
from surveydb.api.reading import Reading, T
from surveydb.engine.errors import SurveyError
from surveydb.engine.paths import expanded

if TYPE_CHECKING:
    from surveydb.driver.graph import Graph
    from surveydb.engine.database import Database, Resources
    from surveydb.recipe.load import ProjectFiles
    from surveydb.store.runs import Run, RunName

Folder = Annotated[
    Location,
    Option("The project's folder. Default: this one.", name="project", metavar="DIR", default=None),
]


def _from_here(path: Location) -> Location:
    """A file in the working folder is meant if there is one; else one in the project's."""
    here = expanded(path).absolute()
    return here if here.exists() else path


class Base(Reading[T]):
    def __init__(
        self,
        folder: Folder = ".",
        *,
        recipe: Mapping[str, Any] | None = None,
        sources: Mapping[str, Any] | None = None,
        threads: Annotated[int | None, Option("Threads to use.", least=1)] = None,
        memory_limit: Annotated[str | None, Option("Memory to use at most, such as 2GB.")] = None,
        spill_folder: Annotated[
            Location | None, Option("Where work goes that does not fit in memory.", metavar="DIR")
        ] = None,
    ) -> None:
        given: object = folder
        if isinstance(given, Mapping) and recipe is None:
            folder, recipe = ".", given
        if not is_path(folder):
            raise SurveyError(
                "A project is a folder, or a recipe as a dict. For estimates from one table, use "
                "`Survey`."
            )
        self.folder = expanded(folder).resolve()
        if not isinstance(sources, Mapping | None):
            raise SurveyError("`sources` maps names to data, as in {'sample': frame}.")
        self._recipe = recipe
        self._sources = {
            name: _from_here(data) if is_path(data) else data
            for name, data in (sources or {}).items()
        }
        if not isinstance(recipe, Mapping | None):
            raise SurveyError("`recipe` is a dict with the keys of survey.yml.")
        self._given = {
            "threads": threads,
            "memory_limit": memory_limit,
            "spill_folder": spill_folder and str(Path(spill_folder).resolve()),
        }

    @property
    def _frames(self) -> dict[str, Any]:
        """What Python holds of the sources. An edit to the recipe counts from the next call."""
        if self._recipe is None:
            return self._sources
        from surveydb.api.recipes import tables_of

        return tables_of(self._recipe) | self._sources

    def _resources(self, settings: Mapping[str, Any] | None = None) -> "Resources":
        from surveydb.engine.database import Resources

        chosen = {key: value or (settings or {}).get(key) for key, value in self._given.items()}
        if chosen["spill_folder"]:
            chosen["spill_folder"] = str(self.folder / str(chosen["spill_folder"]))
        return Resources(**chosen)  # type: ignore[arg-type]

    @contextmanager
    def _store(self) -> Iterator["Database"]:
        from surveydb.engine.wording import worded_errors
        from surveydb.store.opening import DATABASE, read_store
        from surveydb.store.replacing import waiting_copy

        path = self.folder / DATABASE
        with worded_errors(), read_store(path, self._resources(), self._messages) as db:
            if waiting_copy(path.resolve()):
                self._messages.warning(
                    "Later work is finished, and not shown here until `surveydb publish` can put "
                    "it in place."
                )
            yield db

    @contextmanager
    def _reading(
        self, run: "RunName" = None, *, usable: bool = True
    ) -> Iterator[tuple["Database", "Run"]]:
        from surveydb.store.runs import find_run

        with self._store() as db:
            found = find_run(db, run, usable=usable)
            if settings := json.loads(found.defaults)["settings"]:
                db.configure(self._resources(settings))
            if found.status == "partial":
                self._messages.warning(
                    f"Run {found.run} stopped at --until, so its weights are not final."
                )
            if self._frames and usable and run is None:
                self._compare_frames(db, found.run)
            yield db, found

    def _compare_frames(self, db: "Database", run: int) -> None:
        from surveydb.engine.tables import Table
        from surveydb.sources.inputs import differs_from
        from surveydb.store.nodes import Stage, load
        from surveydb.store.origins import inputs_under
        from surveydb.store.runs import stages

        nodes = stages(db, run)
        for name, given in self._frames.items():
            node = nodes.get(Stage("source", name))
            digests = {row["sha256"] for row in inputs_under(db, run, [node] if node else [])}
            if not node or differs_from(db, self.folder, given, load(db, Table, node), digests):
                self._messages.warning(
                    f"'{name}' of `sources=` is not what run {run} was made from. The results are "
                    "those of that run; call `run()` for new ones."
                )

    @contextmanager
    def _writing(self) -> Iterator["Database"]:
        from surveydb.engine.wording import worded_errors
        from surveydb.store.opening import DATABASE, read_store, write_store

        opening = self.folder / DATABASE, self._resources(), self._messages
        with worded_errors():
            with read_store(*opening):
                pass  # there must be runs already
            with write_store(*opening) as db:
                yield db

    def _files(self) -> "ProjectFiles":
        from surveydb.recipe.load import load_project
        from surveydb.steps import KINDS

        if self._recipe is None:
            return load_project(self.folder, KINDS)
        from surveydb.api.recipes import written_recipe

        return load_project(self.folder, KINDS, written_recipe(self._recipe))

    def _recipe_now(self) -> "ProjectFiles | None":
        has_one = self._recipe is not None or (self.folder / "survey.yml").exists()
        return self._files() if has_one else None

    def _graph(self) -> tuple["Graph", "Resources"]:
        from surveydb.driver.graph import Graph
        from surveydb.engine.wording import worded_errors

        with worded_errors():
            graph = Graph(self._files(), self._frames)
        settings = graph.files.recipe.settings
        return graph, self._resources(settings.model_dump() if settings else None)

    def _inputs(self, db: "Database", output: Path) -> list[Path]:
        """The files that any run has read, and those that the recipe names now."""
        from surveydb.engine.render import sql
        from surveydb.sources.inputs import source_files
        from surveydb.store.opening import DATABASE

        paths = [
            self.folder / name
            for name in (DATABASE, "survey.yml", *db.column(sql.store.runs.input_paths()))
        ]
        with suppress(SurveyError):
            files = self._files()
            paths += [self.folder / name for name in files.texts]
            for source in files.recipe.sources.values():
                if (
                    source.path
                    and "*" in source.path
                    and output.resolve().match(str(self.folder / source.path))
                ):
                    self._messages.warning(
                        f"{output} matches the source pattern {source.path}, so the next run will "
                        "read it."
                    )
                with suppress(SurveyError):
                    paths += source_files(self.folder, source)
        return paths
