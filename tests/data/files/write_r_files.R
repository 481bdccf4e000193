# Writes this folder's files from R, with simulated data: Rscript write_r_files.R
# It needs the packages jsonlite and posterior. The tests do not need R.
# Run it in a UTF-8 locale.

plots <- data.frame(
  site = c("west", "east", "Île", "east", "west", "north"),
  plot = c(30L, 0L, 100L, 0L, 30L, 9L),
  treated = c(TRUE, FALSE, TRUE, TRUE, FALSE, FALSE),
  yield = c(4.625, -0.03, 1500, 0.1, 2.25, 1e-7),
  rain = c(1.5, NA, 2, 3, NA, 4)
)
write.csv(plots, "plots.csv")
write.csv2(plots, "plots_semicolon.csv", row.names = FALSE)
write.table(plots, "plots_tab.txt", sep = "\t")
write.table(plots, "plots_comma.txt", sep = ",")
write.table(plots, "plots_space.txt")
write.table(plots, "plots_bare.txt", quote = FALSE)
write.csv(plots, gzfile("plots.csv.gz"))
saveRDS(plots, "plots.rds")
saveRDS(tibble::as_tibble(plots), "plots_tibble.rds", compress = "xz")
save(plots, file = "plots.RData", compress = "bzip2")

odd <- data.frame(
  dose = factor(c("high", "low", "high"), levels = c("low", "mid", "high")),
  year = factor(c(2020, 1990, 2020)),
  day = as.Date(c("2024-03-01", "2024-01-02", "2024-03-01")),
  moment = as.POSIXct("2024-01-02 03:04", tz = "UTC") + 1:3,
  region = c("NA", "EU", NA),
  down = 3:1
)
odd$scaled <- scale(c(1, 2, 3))
odd$pair <- matrix(1:6, 3)
# As the package bit64 holds 5, 6 and 7.
odd$long <- structure(5:7 * 2^-1074, class = "integer64")
totalled <- plots["yield"]
totalled["Total", ] <- sum(plots$yield)
save(plots, odd, totalled, file = "frames.RData")

stan_data <- list(
  N = 4L, K = 2, X = model.matrix(~dose, data.frame(dose = 0:3)),
  y = c(a = 1, b = 3, c = 5, d = 7), g = factor(c("b", "a", "b", "a"), levels = c("b", "a")),
  down = 4:1, one = 0.5, none = numeric(0), flag = TRUE, big = 1e5,
  cube = array(1:12, c(2, 3, 2)), rows = list(c(1, 2), c(3, 4)), z = scale(c(1, 2, 3)),
  limits = c(-Inf, Inf), frame = data.frame(u = 1:2, v = c(0.5, 1.5)),
  note = "a \"pilot\" study (of 2024", gaps = c(1, NA), when = as.Date("2024-01-02"),
  year = factor(c(2020, 1990)), nothing = NULL
)
saveRDS(stan_data, "list.rds")
saveRDS(stan_data, "list_v2.rds", version = 2, compress = FALSE)
saveRDS(stan_data, "list_ascii.rds", ascii = TRUE)
saveRDS(stan_data, "list_bzip2.rds", compress = "bzip2")
saveRDS(stan_data, "list_xz.rds", compress = "xz")
save(stan_data, file = "list.RData")
dput(stan_data, "list_dput.R")
dump("stan_data", "list_dump.R")
objects <- list2env(stan_data)
dump(names(stan_data), "objects.R", envir = objects)
objects$helper <- eval(parse(text = "function() stop('never run')", keep.source = FALSE))
objects$formula <- y ~ x
save(list = ls(objects), file = "objects.RData", envir = objects)
save(stan_data, plots, file = "workspace.RData")
json <- stan_data
json$frame <- unname(as.matrix(json$frame))
jsonlite::write_json(json, "boxed.json", factor = "integer", digits = NA)
jsonlite::write_json(json, "unboxed.json", factor = "integer", digits = NA, auto_unbox = TRUE)
saveRDS(list(N = 1:2e9), "endless.rds")
saveRDS(c(1, 2), "vector.rds")

# Draw i of chain c is 100 c + i in x[1], and its negative over 8 in m[1,2].
values <- outer(1:5, 100 * 1:2, "+")
draws <- posterior::as_draws_array(array(
  c(-values / 2, values, -values / 8), c(5, 2, 3), list(NULL, NULL, c("lp__", "x[1]", "m[1,2]"))
))
frame <- posterior::as_draws_df(draws)
write.csv(frame, "draws.csv")
write.csv(frame, "draws_bare.csv", row.names = FALSE, quote = FALSE)
write.csv2(frame, "draws_semicolon.csv")
write.table(frame, "draws.txt")
write.csv(data.frame(frame)[10:1, ], "draws_mangled.csv", row.names = FALSE)
saveRDS(frame, "draws_df.rds")
save(frame, file = "draws_df.RData")
saveRDS(draws, "draws_array.rds")
saveRDS(posterior::as_draws_matrix(draws), "draws_matrix.rds")
saveRDS(posterior::as_draws_list(draws), "draws_list.rds")
frame$.log_weight <- log(1:10)
saveRDS(frame, "draws_weighted.rds")
