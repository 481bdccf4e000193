"""nutpie's low-rank mode on stanli's library: python benchmarks/nutpie_peer.py MODEL DATA.json SEED

It prints the CPU seconds of its default run with four chains, and the least bulk or tail ESS.
"""

import json
import re
import sys
import time
from pathlib import Path

import arviz
import nutpie
import stanli
from nutpie import _lib
from nutpie.compile_stan import CompiledStanModel
from nutpie.sample import _arrow_to_arviz

model, data, seed = sys.argv[1:]
code = re.split(r"\bgenerated\s+quantities\s*\{", Path(model).read_text())[0]
manifest = {"build_id": stanli.build_id(), "mir": stanli.stan_to_mir(code), "name": "model"}
values = json.loads(Path(data).read_text()) | {"__stanli": manifest}
library = _lib.StanLibrary(stanli._runtime_lib_path())
built = _lib.StanModel(library, {}, {}, {}, int(seed), json.dumps(values), None)
compiled = CompiledStanModel(
    _coords={}, code=code, data=None, library=library, dims={}, model=built
)
started = time.process_time()
trace = nutpie.sample(
    compiled,
    chains=4,
    cores=1,
    seed=int(seed),
    low_rank_modified_mass_matrix=True,
    progress_bar=False,
    return_raw_trace=True,  # converting it is no part of the cost
)
seconds = time.process_time() - started
draws = _arrow_to_arviz(*trace.get_arrow_trace(), skip_vars=[], save_warmup=False).posterior
draws = draws.where(draws.std(("chain", "draw")) > 1e-12)  # constants have no ESS
sizes = [arviz.ess(draws, method=kind).min().to_array().min() for kind in ("bulk", "tail")]
print(json.dumps({"cpu_seconds": seconds, "min_ess": float(min(sizes))}))
