"""What a run is asked for beyond its config, and the account of where its results came from."""

from dataclasses import dataclass
from datetime import UTC, datetime

from vicompare.pipeline.inputs.reading import Inputs
from vicompare.results.files import strict_json
from vicompare.results.records import Provenance


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    command: str
    use_cache: bool = True
    report: bool = True
    dataset: str | None = None  # the one of `datasets` to run as an ordinary experiment


def provenance_of(inputs: Inputs, options: RunOptions) -> Provenance:
    export = inputs.experiment.settings.export
    return Provenance(
        command=options.command,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        config_file=str(inputs.experiment.path),
        config=strict_json(inputs.experiment.resolved()) | ({"export": export} if export else {}),
        program=inputs.program.as_written(),
        hashes=inputs.hashes,
        versions=inputs.versions,
    )
