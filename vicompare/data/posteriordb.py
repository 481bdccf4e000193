"""Where a posterior's files lie in a copy of posteriordb."""

from pathlib import Path

from vicompare.common.errors import UserError, did_you_mean, listed
from vicompare.data.json_data import read_json


def locate(root: Path, name: str) -> tuple[Path, Path, Path | None]:
    """The Stan program, the data, and the reference draws if the posterior has any."""
    if (root / "posterior_database").is_dir():
        root = root / "posterior_database"
    known = sorted(path.stem for path in (root / "posteriors").glob("*.json"))
    if not known:
        raise UserError(
            f"{root} is not a copy of posteriordb: it has no posteriors/*.json. "
            "Point `path` at the folder that holds posterior_database."
        )
    by_data = [full for full in known if full.startswith(f"{name}-")]
    if name not in known and len(by_data) != 1:
        fix = did_you_mean(name, known) or f" It has: {listed(by_data or known)}."
        raise UserError(f"There is no posterior '{name}' in {root}.{fix}")
    entry_file = root / "posteriors" / f"{name if name in known else by_data[0]}.json"
    entry = read_json(entry_file, "posteriordb entry")
    if not isinstance(entry, dict) or not {"model_name", "data_name"} <= entry.keys():
        raise UserError(f"{entry_file} lacks model_name or data_name. Fetch posteriordb again.")
    draws = entry.get("reference_posterior_name")
    return (
        root / "models" / "stan" / f"{entry['model_name']}.stan",
        _json_or_zip(root / "data" / "data", entry["data_name"]),
        _json_or_zip(root / "reference_posteriors" / "draws" / "draws", draws) if draws else None,
    )


def _json_or_zip(folder: Path, name: str) -> Path:
    plain = folder / f"{name}.json"
    return plain if plain.exists() else folder / f"{name}.json.zip"
