# Writes what R's flexsurv computes on complete data, which the tests of `parametric` compare against.
#
#     Rscript validation/flexsurv.R
#
# It needs flexsurv and jsonlite. The added columns are made in the same way in tests/support/reference.py.
suppressMessages(library(flexsurv))

i <- seq_len(nrow(veteran))
d <- transform(veteran, w = 1 + i %% 3, entry = floor(time * ((i %% 5) / 10)), score = (karno - 60) / 20, arm = trt - 1)
# Two in three deaths are found at an inspection every 20 days.
inspected <- d$status == 1 & i %% 3 > 0
d$found <- ifelse(inspected, 20 * ceiling(d$time / 20), d$time)
d$after <- ifelse(inspected, d$found - 20, d$time)
d$right <- ifelse(d$status == 1, d$found, NA)
d$left <- ifelse(d$after == 0, NA, d$after)

families <- c(exponential = "exp", weibull = "weibull", gompertz = "gompertz", lognormal = "lnorm", loglogistic = "llogis",
              gengamma = "gengamma", spline = "spline")
shapes <- list(weibull = "shape", gompertz = "shape", lognormal = "sdlog", loglogistic = "shape", gengamma = "sigma",
               spline = paste0("gamma", 1:3))
outcomes <- list(plain = Surv(time, status) ~ arm + score, weights = Surv(time, status) ~ arm + score,
                 entry = Surv(entry, time, status) ~ arm + score, varying = Surv(time, status) ~ arm + score,
                 intervals = Surv(left, right, type = "interval2") ~ arm + score)

fit_of <- function(family, case) {
  given <- list(formula = outcomes[[case]], data = d, control = list(reltol = 1e-15, maxit = 5000))
  if (case == "weights") given$weights <- d$w
  if (case == "varying") given$anc <- sapply(shapes[[family]], function(name) ~arm, simplify = FALSE)
  start <- list()
  if (family == "spline" && case == "intervals") {  # its knots leave out a row with no lower end, but not one from 0
    given$data$left <- d$after
    start$inits <- c(-5, 1, 0, 0, 0, 0)
  }
  if (family == "spline" && case == "weights") {  # the knots of the copies, which its own only approximate
    given$knots <- quantile(log(rep(d$time, d$w * d$status)), 1:2 / 3)
  }
  run <- function(more) {
    if (family == "spline") do.call(flexsurvspline, c(given, k = 2, more)) else do.call(flexsurvreg, c(given, dist = families[[family]], more))
  }
  fit <- run(start)
  # Its optimiser stops early in narrow valleys, so it starts again, on the scale of the standard errors.
  given$control$parscale <- sqrt(diag(fit$cov))
  given$control$ndeps <- rep(1e-5, nrow(fit$cov))
  for (again in 1:2) fit <- run(list(inits = fit$res[, "est"]))
  fit
}

values <- list(version = format(packageVersion("flexsurv")))
for (family in names(families)) for (case in names(outcomes)) {
  if (family == "exponential" && case == "varying") next
  fit <- fit_of(family, case)
  read <- function(kind, ...) I(summary(fit, newdata = data.frame(arm = 1, score = 0.5), type = kind, ci = FALSE, ...)[[1]]$est)
  values[[family]][[case]] <- list(
    llf = fit$loglik, aic = fit$AIC, estimate = as.list(fit$res.t[, "est"]), std_err = as.list(sqrt(diag(fit$cov))),
    survival = read("survival", t = c(10, 100, 1500)), hazard = read("hazard", t = c(10, 100, 1500)),
    median = read("median"), rmst = read("rmst", t = 2000)
  )
}
jsonlite::write_json(values, "tests/support/flexsurv.json", digits = I(12), auto_unbox = TRUE)
