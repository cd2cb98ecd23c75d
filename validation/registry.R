# Net survival on mgus2 by R's relsurv, and excess hazard models by flexsurv.
#
#     Rscript validation/registry.R relsurv     writes tests/support/relsurv.json, with the United States table
#     Rscript validation/registry.R flexsurv    writes tests/support/excess.json, with the table of registry.py
library(survival)

task <- commandArgs(TRUE)[1]
rate <- function(age, year, male) 3e-5 * exp(0.092 * pmin(floor(age), 105) + 0.4 * male - 0.012 * (floor(year) - 2000))
d <- transform(mgus2, days = futime * 365.25 / 12, male = sex == "M", sex = ifelse(sex == "M", "male", "female"))
write <- function(values, name) {
  jsonlite::write_json(values, sprintf("tests/support/%s.json", name), digits = I(10), auto_unbox = TRUE)
}

if (task == "flexsurv") {
  suppressMessages(library(flexsurv))
  d <- transform(d, years = futime / 12, entry = (id %% 4) * futime / 120, decades = (age - 70) / 10)
  d$expected <- with(d, rate(age + years, dxyr + 0.5 + years, male))
  families <- c(exponential = "exp", weibull = "weibull", gompertz = "gompertz", lognormal = "lnorm",
                loglogistic = "llogis", spline = "spline")
  outcomes <- list(plain = Surv(years, death) ~ male + decades, entry = Surv(entry, years, death) ~ male + decades)
  write(lapply(outcomes, function(formula) lapply(families, function(family) {
    given <- list(formula, data = d, bhazard = d$expected, control = list(reltol = 1e-15, maxit = 20000))
    # With both `bhazard` and delayed entry, its search by gradients stops well short of the maximum.
    if ("entry" %in% all.vars(formula)) given$method <- "Nelder-Mead"
    run <- function(more) {
      if (family == "spline") do.call(flexsurvspline, c(given, k = 2, more)) else do.call(flexsurvreg, c(given, dist = family, more))
    }
    fit <- run(list(inits = run(list())$res[, "est"]))
    at <- summary(fit, data.frame(male = TRUE, decades = 0), t = c(5, 10), ci = FALSE, tidy = TRUE)
    own <- c("maleTRUE", "decades")
    list(estimate = fit$res.t[own, "est"], std_err = fit$res.t[own, "se"], llf = fit$loglik, survival = at$est)
  })), "excess")
} else {
  suppressMessages(library(relsurv))
  cases <- expand.grid(group = c("everyone", "female", "male"), month = c(7, 1), stringsAsFactors = FALSE)
  write(unname(Map(function(group, month) {
    rows <- transform(d[group == "everyone" | d$sex == group, ], date = as.Date(sprintf("%d-%d-01", dxyr, month)))
    fit <- rs.surv(Surv(days, death) ~ 1, rows, ratetable = survexp.us, method = "pohar-perme",
                   rmap = list(age = age * 365.25, sex = sex, year = date), add.times = 1:20 * 365.25)
    at <- summary(fit, times = 1:20 * 365.25)
    list(month = month, group = group, survival = at$surv, std_err = at$std.err)
  }, cases$group, cases$month)), "relsurv")
}
