#pragma once

constexpr double factor = 2;
