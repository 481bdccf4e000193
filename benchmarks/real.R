# Writes brms's program and data for one real posterior: Rscript real.R NAME FOLDER
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(brms))
from <- function(package, name) get(data(list = name, package = package, envir = environment()))
crime <- function() as.data.frame(scale(from("MASS", "UScrime")))

model <- switch(arguments[1],
  sleep = list(Reaction ~ Days + (Days | Subject), from("lme4", "sleepstudy")),
  cbpp = list(
    incidence | trials(size) ~ period + (1 | herd), from("lme4", "cbpp"), family = binomial()
  ),
  epilepsy = list(
    count ~ zAge + zBase * Trt + (1 | patient) + (1 | obs), from("brms", "epilepsy"),
    family = poisson()
  ),
  inhaler = list(
    rating ~ period + carry + treat + (1 | subject), from("brms", "inhaler"), family = cumulative()
  ),
  kidney = list(
    time | cens(censored) ~ age * sex + disease + (1 | patient), from("brms", "kidney"),
    family = lognormal()
  ),
  penicillin = list(diameter ~ 1 + (1 | plate) + (1 | sample), from("lme4", "Penicillin")),
  spline = list(accel ~ s(times), from("MASS", "mcycle")),
  distributional = list(bf(accel ~ s(times), sigma ~ s(times)), from("MASS", "mcycle")),
  gp = list(accel ~ gp(times, k = 20, c = 5 / 4), from("MASS", "mcycle")),
  horseshoe = list(y ~ ., crime(), prior = prior(horseshoe(1), class = "b"))
)
writeLines(do.call(make_stancode, model), file.path(arguments[2], "brms.stan"))
saveRDS(unclass(do.call(make_standata, model)), file.path(arguments[2], "data.rds"))
