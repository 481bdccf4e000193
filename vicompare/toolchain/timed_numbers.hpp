// Times the formatting of CmdStan's draws, which our launcher does in csv_writer.hpp.
// CmdStan's writers are out of reach, but they print each number through the global locale.
#pragma once

#include <algorithm>
#include <charconv>
#include <chrono>
#include <locale>

#include "uncharged.hpp"

namespace launcher {

class TimedNumbers final : public std::num_put<char> {
  using Clock = std::chrono::steady_clock;  // reading CPU time would cost more than the number

  // Draws get 15 digits or more, and the console fewer.
  static constexpr int draws_digits = 15;
  // A longer gap was spent in the algorithm, or off the core.
  static constexpr std::chrono::microseconds longest_gap{50};

  iter_type do_put(iter_type out, std::ios_base& stream, char fill, double value) const override {
    if (stream.precision() < draws_digits) return num_put::do_put(out, stream, fill, value);
    static thread_local Clock::time_point last_end;
    static thread_local long long last_total = -1;
    Clock::time_point from = Clock::now();
    // Separators and the file count too, unless the model has made another row meanwhile.
    if (output_nanoseconds == last_total && from - last_end < longest_gap) from = last_end;
    out = put_quickly(out, stream, fill, value);
    last_end = Clock::now();
    const std::chrono::nanoseconds spent = std::min<Clock::duration>(last_end - from, longest_gap);
    last_total = output_nanoseconds += spent.count();
    return out;
  }

  // The same digits. The less time there is to take off, the less its error matters.
  iter_type put_quickly(iter_type out, std::ios_base& stream, char fill, double value) const {
#ifdef __cpp_lib_to_chars
    using ios = std::ios_base;
    if (!stream.width() && !(stream.flags() & (ios::floatfield | ios::showpoint | ios::showpos))) {
      char text[48];
      const auto [end, error] =
          std::to_chars(text, text + 48, value, std::chars_format::general, stream.precision());
      if (error == std::errc()) return std::copy(text, end, out);
    }
#endif
    return num_put::do_put(out, stream, fill, value);
  }
};

// For the streams that are opened from now on.
inline void time_numbers() { std::locale::global(std::locale(std::locale(), new TimedNumbers)); }

}  // namespace launcher
