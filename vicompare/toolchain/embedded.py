"""The default toolchain: Stan from a wheel, and our launcher in place of CmdStan's `main`."""

import os
import shlex
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

from vicompare.config.program import USER_HEADER, Program
from vicompare.errors import ToolchainError, UserError
from vicompare.progress import Progress
from vicompare.storage import cache_dir, digest
from vicompare.toolchain import wheel
from vicompare.toolchain.base import COMPILER_REMEDY, EXECUTABLE, run_tool, telling_lines
from vicompare.toolchain.entry import ensure_entry
from vicompare.toolchain.stanc import run_stanc

_SOURCES = Path(__file__).parent / "launcher"
_FLAGS = ["-std=c++17", "-O3", "-pthread", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS", "-w"]
_SUNDIALS = ("nvecserial", "cvodes", "idas", "kinsol")
_HEADER = "stan_header.hpp"

# Every translation unit pays a fixed price for Stan's headers, so the launcher is built as two.
_UNITS = (("pathfinder", "optimize"), ("sample", "variational", "main", "arguments"))
_UNIT_FLAGS = ["-O2", "-DEIGEN_NO_DEBUG", "-include", "slim_math.hpp"]

_DEFINES = ("STAN_THREADS", "STAN_NO_RANGE_CHECKS")
_CPP_OPTIONS = (*_DEFINES, "O", "CXXFLAGS", "LDFLAGS", "LDLIBS")


class Embedded:
    stan_version = wheel.STAN_VERSION
    description = f"Stan {wheel.STAN_VERSION}, embedded"

    @cached_property
    def identity(self) -> str:
        sources = {path.name: path.read_text() for path in _SOURCES.glob("*pp")}
        return digest(wheel.pinned_checksum(), sources, _FLAGS, _UNIT_FLAGS, os.environ.get("CXX"))

    def whereabouts(self) -> str:
        folder = cache_dir("toolchain")
        _compiler()
        if wheel.stan_folder().exists() and any(folder.glob(f"launcher-*/{_UNITS[0][0]}.o")):
            return f"It is in {folder}."
        return f"The first run, or `vicompare toolchain install`, will set it up in {folder}."

    def stanc(self, progress: Progress) -> Path:
        if not wheel.stan_folder().exists():
            _compiler()  # the quicker thing to find missing
        return wheel.ensure_stan(progress, headers=False) / "stanc"

    def install(self, jobs: int, progress: Progress, local_wheel: Path | None = None) -> None:
        compiler = _compiler()
        stan = wheel.ensure_stan(progress, headers=True, wheel=local_wheel)
        self._launcher([*compiler, *_FLAGS], stan, jobs, progress, lambda header: None)

    def build(self, program: Program, folder: Path, jobs: int, progress: Progress) -> None:
        options = program.cpp_options
        command = [*_compiler(), *_FLAGS, *_compile_flags(options)]
        stan = wheel.ensure_stan(progress, headers=True)
        run_stanc(stan / "stanc", program, folder, ["--o=model.cpp"])
        # With the user's own C++ or flags in play, a failure is theirs to mend.
        blame = UserError if program.stanc_flags or options else ToolchainError

        def compile_model(header: Path) -> None:
            own = ["-include", USER_HEADER] if USER_HEADER in program.files else []
            arguments = [f"-I{stan / 'include'}", "-include", str(header), *own, "-c", "model.cpp"]
            _run_compiler([*command, *arguments], folder, blame)

        launcher = self._launcher(command, stan, jobs, progress, compile_model)
        if not (folder / "model.o").exists():
            compile_model(launcher / _HEADER)
        # The model comes first: the linker keeps the first copy of each inline function.
        objects = ["model.o", *(str(launcher / f"{parts[0]}.o") for parts in _UNITS)]
        link = [*command, *objects, "-o", EXECUTABLE, *_link_flags(stan, folder, options)]
        _run_compiler(link, folder, blame)
        for name in ("model.o", "model.cpp"):
            (folder / name).unlink()

    def _launcher(
        self,
        command: list[str],
        stan: Path,
        jobs: int,
        progress: Progress,
        meanwhile: Callable[[Path], None],
    ) -> Path:
        """Objects and precompiled header for these flags. `meanwhile` gets the header early."""
        version = run_tool([*command, "--version"])
        if version.returncode:
            raise ToolchainError(
                f"The C++ compiler does not work.\n{telling_lines(version.stderr)}\n"
                f"{COMPILER_REMEDY}"
            )

        def build(folder: Path) -> None:
            base: list[str | Path] = [*command, "-I", stan / "include", "-I", _SOURCES]

            def compile_unit(parts: tuple[str, ...]) -> None:
                unit = folder / f"{parts[0]}_unit.cpp"
                unit.write_text("".join(f'#include "{part}.cpp"\n' for part in parts))
                _run_compiler([*base, *_UNIT_FLAGS, "-c", unit.name, "-o", f"{parts[0]}.o"], folder)

            (folder / _HEADER).write_text("#include <stan/model/model_header.hpp>\n")
            precompile = [*base, "-x", "c++-header", _HEADER, "-o", f"{_HEADER}.gch"]
            with (
                progress.working("Building Stan's algorithms, once (about 90 s on two cores)"),
                ThreadPoolExecutor(jobs) as pool,
            ):
                header = pool.submit(_run_compiler, precompile, folder)
                steps = [pool.submit(compile_unit, parts) for parts in _UNITS]
                header.result()
                # If this fails it is tried again, and reported, once the launcher is safe.
                pool.submit(meanwhile, folder / _HEADER)
                for step in steps:
                    step.result()

        key = digest(self.identity, command, version.stdout)
        return ensure_entry(cache_dir("toolchain") / f"launcher-{key}", build, progress)


def _compiler() -> list[str]:
    named = shlex.split(os.environ.get("CXX", ""))
    for command in [named] if named else [["g++"], ["clang++"], ["c++"]]:
        if shutil.which(command[0]):
            return command
    missing = f"CXX is '{named[0]}', which does not exist" if named else "No C++ compiler was found"
    raise ToolchainError(f"{missing}, and Stan programs need one. {COMPILER_REMEDY}")


def _compile_flags(options: Mapping[str, str]) -> list[str]:
    if unknown := sorted(options.keys() - set(_CPP_OPTIONS)):
        raise UserError(
            f"cpp_options: the embedded toolchain does not implement {unknown[0]}. It takes "
            f"{', '.join(_CPP_OPTIONS)} and USER_HEADER. For others, run "
            "`vicompare toolchain install --cmdstan`."
        )
    flags = [f"-D{name}" for name in _DEFINES if name in options]
    flags += [f"-O{options['O']}"] if "O" in options else []
    return flags + _words(options, "CXXFLAGS")


def _link_flags(stan: Path, folder: Path, options: Mapping[str, str]) -> list[str]:
    lib = stan / "lib"
    flags = [*(str(lib / f"libsundials_{name}.a") for name in _SUNDIALS), "-L", str(lib), "-ltbb"]
    # The relative path survives moving the cache; the absolute one, copying the executable.
    origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN"
    for path in (f"{origin}/{os.path.relpath(lib, folder)}", str(lib)):
        flags += ["-Xlinker", "-rpath", "-Xlinker", path]
    return flags + _words(options, "LDFLAGS") + _words(options, "LDLIBS")


def _words(options: Mapping[str, str], name: str) -> list[str]:
    try:
        return shlex.split(options.get(name, ""))
    except ValueError as error:
        raise UserError(f"cpp_options: cannot read {name}: {error}.") from None


def _run_compiler(
    command: Sequence[str | Path], folder: Path, blame: type[UserError] = ToolchainError
) -> None:
    # Temporary files go where they are cleaned up even if the compiler is killed.
    result = run_tool(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)})
    if result.returncode:
        raise blame(
            f"The C++ compiler failed.\n{telling_lines(result.stderr)}\n"
            "It needs C++17 (g++ 9 or later), 3 GB of memory per job and 1 GB of disk. "
            "Try --jobs 1, set CXX to another compiler, or check `cpp_options`."
        )
