// Compiled into a program that has STAN_THREADS. The launcher's own `info` denies having threads,
// and cmdstanpy then refuses Pathfinder's `num_threads`. glibc and macOS both pass these arguments.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <stan/version.hpp>

__attribute__((constructor)) static void answer_info(int argc, char** argv) {
  if (argc != 2 || std::strcmp(argv[1], "info")) return;
  std::printf("stan_version_major = %d\nstan_version_minor = %d\nstan_version_patch = %d\n",
              STAN_MAJOR, STAN_MINOR, STAN_PATCH);
  std::puts("STAN_THREADS=true");
  std::fflush(stdout);
  std::_Exit(0);
}
