"""Follow each piece of advice as a user would: python benchmarks/advice.py WORK POSTERIORDB

Advice has helped if the verdict improves, or a failure becomes a fit. WORK is that of shapes.py.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import posteriordb
import real
import shapes
from common import VICOMPARE
from ruamel.yaml import YAML

METHODS = ["meanfield", "fullrank", "pathfinder", "laplace"]
GRADES = ["failed", "unknown", "poor", "fair", "good"]
WILL_NOT_SERVE = "will not serve"
# What a user would make of advice that gives no value.
IN_WORDS = {"more `effective_draws`": {"effective_draws": 8000}}


def fitted(settings, methods):
    """Each entry's fits in the order of their seeds, and what the run printed."""
    with tempfile.TemporaryDirectory() as folder:
        config, out = Path(folder, "config.yaml"), Path(folder, "out")
        config.write_text(json.dumps(settings | {"methods": methods}))
        command = [*VICOMPARE, "run", config, "--out", out, "--no-report", "--jobs", "1"]
        done = subprocess.run(command, capture_output=True, text=True)  # 1 if every fit failed
        if not out.exists():
            sys.exit(done.stderr)
        fits = defaultdict(list)
        for fit in json.loads((out / "results.json").read_text())["fits"][1:]:
            fits[fit["method"]].append(fit)
    return fits, " ".join(done.stdout.split())


def grade(fit):
    return GRADES.index(fit["verdict"] or "failed")


def advice_in(fit):
    """Its words, and the entry's options that they ask for. None where there is no advice."""
    text = fit["advice"] if fit["verdict"] else fit["reason"]
    if not (sentence := re.search(r"(?:Try|try|If you have no use) .*?(?:\.\s|\.$)", text)):
        return None
    for words, options in IN_WORDS.items():
        if words in sentence[0]:
            return words, options
    if not (quoted := re.findall("`(.*?)`", sentence[0])):
        sys.exit(f"This advice cannot be followed: {sentence[0]}")
    written = ", ".join(part if ":" in part else f"method: {part}" for part in quoted)
    options = YAML(typ="safe").load(f"{{{written}}}")
    return "`exclude`" if "exclude" in options else f"`{written}`", options


def followed(settings, fits):
    """For each fit that was given advice: its words, and the grades before and after."""
    runs = defaultdict(lambda: defaultdict(list))  # by what they exclude, and then by entry
    for method, repeats in fits.items():
        for fit in repeats:
            if advice := advice_in(fit):
                words, options = advice
                entry = {"method": method} | options
                excluded = tuple(entry.pop("exclude", ()))
                label = words if excluded or "resample" in entry else f"{method}: {words}"
                runs[excluded][json.dumps(entry)].append((label, fit))
            elif WILL_NOT_SERVE in fit["advice"] + fit["reason"]:
                yield WILL_NOT_SERVE, grade(fit), grade(fit)
    for excluded, wanted in runs.items():
        entries = [json.loads(entry) | {"name": f"try {i}"} for i, entry in enumerate(wanted)]
        again, _ = fitted(settings | {"exclude": excluded}, entries)
        for given, repeats in zip(wanted.values(), again.values(), strict=True):
            for label, fit in given:
                yield label, grade(fit), grade(repeats[fit["repeat"] - 1])


def outcomes(settings):
    fits, printed = fitted(settings, METHODS)
    if added := re.search(r"add (\w+) to `methods`", printed):
        more, _ = fitted(settings, [added[1]])
        before, after = (max(min(map(grade, own)) for own in f.values()) for f in (fits, more))
        yield added[0], before, after
        fits |= more
    yield from followed(settings, fits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("posteriordb", type=Path)
    parser.add_argument("names", nargs="*", default=[*posteriordb.POSTERIORS, *real.REAL])
    parser.add_argument("--seed", type=int, default=2)  # the advice was chosen at seed 1
    given, found = parser.parse_args(), defaultdict(list)
    for name in given.names:
        settings = {"seed": given.seed, "engine": "interpreted"}
        if name in shapes.POSTERIORS:
            settings |= shapes.settings(name, given.work) | {"repeats": 2}  # they are dearer
            settings["reference"] = str(shapes.long_reference(name, given.work))
        else:
            settings["posteriordb"] = {"path": str(given.posteriordb.resolve()), "name": name}
            settings["repeats"] = 5
        for words, before, after in outcomes(settings):
            found[words].append((before, after))
            if words != WILL_NOT_SERVE:
                print(f"{name}: {words}: {GRADES[before]} to {GRADES[after]}", flush=True)

    refused = len(found.pop(WILL_NOT_SERVE, []))
    print(f"Fits that were told that the method will not serve: {refused}")
    print("| advice | given | helped | then good |\n|---|---|---|---|")
    met = True
    for words, pairs in sorted(found.items()):
        helped = sum(after > before for before, after in pairs)
        good = sum(GRADES[after] == "good" for _, after in pairs)
        print(f"| {words} | {len(pairs)} | {helped} | {good} |")
        met &= 2 * helped >= len(pairs)
    print("Each piece of advice helped at least half of the times:", met)
    sys.exit(not met)


if __name__ == "__main__":
    main()
