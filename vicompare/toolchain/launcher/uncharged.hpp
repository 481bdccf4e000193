// CPU time that is not the algorithm's: setting the model up, and writing its output.
#pragma once

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <ctime>

namespace launcher {

inline long long cpu_nanoseconds(clockid_t clock) {
  timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

inline long long setup_nanoseconds = 0;
inline std::atomic<long long> output_nanoseconds{0};

// Call when the model has read its data. The totals are printed on the way out.
inline void end_setup() {
  if (!setup_nanoseconds)
    std::atexit([] {
      std::printf("\nNot charged: %.6f s of set-up, %.6f s of output\n", setup_nanoseconds / 1e9,
                  output_nanoseconds / 1e9);
    });
  setup_nanoseconds = cpu_nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
}

// Counts its own lifetime as output.
class OutputTimer {
 public:
  OutputTimer() : started_(depth_++ ? 0 : cpu_nanoseconds(CLOCK_THREAD_CPUTIME_ID)) {}
  ~OutputTimer() {
    if (!--depth_) output_nanoseconds += cpu_nanoseconds(CLOCK_THREAD_CPUTIME_ID) - started_;
  }

 private:
  static inline thread_local int depth_ = 0;
  long long started_;
};

}  // namespace launcher
