# Writes what R computes on complete data, which the tests compare against.
#
#     Rscript validation/reference.R
#
# It needs the packages survival, timereg, mets, km.ci and jsonlite. The data are survival's veteran and pbc, with the
# added columns below, which tests/support/reference.py adds in the same way.
suppressMessages({library(survival); library(timereg); library(mets); library(km.ci)})

i <- seq_len(nrow(veteran))
d <- transform(veteran, w = 1 + i %% 3, entry = floor(time * ((i %% 5) / 10)),
               time_unique = round(time + i / 1e4, 4), site = i %% 20, celltype = factor(as.character(celltype)))
p <- transform(pbc, w = 1 + seq_along(time) %% 3, entry = floor(time * ((seq_along(time) %% 5) / 10)))
times <- c(10, 30, 60, 100, 150)
control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 50)

curve <- function(fit) {
  s <- summary(fit, censored = TRUE)
  list(time = s$time, survival = s$surv, std_err = s$std.err, cumhaz = s$cumhaz)
}

plain <- survfit(Surv(time, status) ~ 1, d, conf.type = "log-log")
by_arm <- survfit(Surv(time, status) ~ trt, d)
limits <- function(type) with(survfit(Surv(time, status) ~ 1, d, conf.type = type), list(lower = lower, upper = upper))
restricted <- function(fit) {
  table <- rbind(summary(fit, rmean = 365)$table)
  list(rmst = I(table[, grep("^\\*?rmean", colnames(table))]), std_err = I(table[, grep("se\\(", colnames(table))]))
}
near <- subset(transform(d, k = 0.75 * (1 - ((age - 60) / 10)^2)), k > 0)
km <- list(
  plain = c(curve(plain), list(n_risk = plain$n.risk, n_event = plain$n.event, cumhaz_std_err = plain$std.chaz)),
  limits = sapply(c("log-log", "log", "plain"), limits, simplify = FALSE),
  quantiles = setNames(quantile(plain, c(0.25, 0.5, 0.75)), c("time", "lower", "upper")),
  rmst = restricted(plain), rmst_by = restricted(by_arm), by = curve(by_arm),
  weights = curve(survfit(Surv(time, status) ~ 1, d, weights = w, robust = FALSE)),
  entry = curve(survfit(Surv(entry, time, status) ~ 1, d)),
  robust = curve(survfit(Surv(time, status) ~ 1, d, robust = TRUE)),
  sampling = curve(survfit(Surv(time, status) ~ 1, d, weights = w, robust = TRUE)),
  cluster = curve(survfit(Surv(time, status) ~ 1, d, cluster = site, robust = TRUE)),
  beran = curve(survfit(Surv(time, status) ~ 1, near, weights = k, robust = FALSE))[c("time", "survival")],
  likelihood = with(km.ci(survfit(Surv(time, status) ~ 1, d), method = "grunkemeier"), list(lower = lower, upper = upper)),
  band = with(km.ci(survfit(Surv(time, status) ~ 1, d), tl = 10, tu = 250, method = "logep"),
              list(time = time, lower = lower, upper = upper))
)

test <- function(formula, rho) {
  fit <- survdiff(formula, d, rho = rho)
  list(statistic = fit$chisq, observed = rowSums(cbind(fit$obs)), expected = rowSums(cbind(fit$exp)))
}
logrank <- lapply(c("0" = 0, "1" = 1), function(rho) list(
  trt = test(Surv(time, status) ~ trt, rho), celltype = test(Surv(time, status) ~ celltype, rho),
  strata = test(Surv(time, status) ~ trt + strata(celltype), rho)
))

profile <- data.frame(trt = 2, karno = 60, age = 55, celltype = factor("large", levels(d$celltype)))
coefficients <- function(fit) list(estimate = coef(fit), std_err = sqrt(diag(vcov(fit))))
in_full <- function(fit) {
  s <- summary(survfit(fit, profile), times = times)
  zph <- cox.zph(fit)$table
  c(coefficients(fit), list(survival = s$surv, survival_std_err = s$std.err, zph = zph[, "chisq"], zph_terms = rownames(zph)))
}
cox <- sapply(c("efron", "breslow"), simplify = FALSE, function(ties) {
  whole <- Surv(time, status) ~ trt + karno + age + celltype
  fit <- coxph(whole, d, ties = ties, control = control)
  list(
    plain = in_full(fit),
    baseline = basehaz(fit, centered = FALSE)$hazard,
    strata = in_full(coxph(Surv(time, status) ~ trt + karno + age + strata(celltype), d, ties = ties, control = control)),
    entry = in_full(coxph(Surv(entry, time, status) ~ trt + karno + age + celltype, d, ties = ties, control = control)),
    robust = coefficients(coxph(whole, d, ties = ties, robust = TRUE, control = control)),
    cluster = coefficients(coxph(whole, d, ties = ties, cluster = site, control = control)),
    sampling = coefficients(coxph(whole, d, ties = ties, weights = w, robust = TRUE, control = control))
  )
})

# timereg breaks ties at random, so these use untied times. It lets a risk set change only when someone leaves, so
# each entry is moved back to the last such time.
exits <- sort(c(0, d$time_unique))
d$entry_at_exit <- exits[findInterval(d$entry, exits)]
additive_of <- function(formula) {
  fit <- aalen(formula, d, robust = 0)
  rows <- findInterval(times, fit$cum[, 1])
  list(estimate = c(fit$gamma), std_err = sqrt(diag(fit$var.gamma)), time = fit$cum[rows, 1], cumhaz = fit$cum[rows, 2])
}
additive <- list(
  plain = additive_of(Surv(time_unique, status) ~ const(trt) + const(karno) + const(age) + const(celltype)),
  entry = additive_of(Surv(entry_at_exit, time_unique, status) ~ const(trt) + const(karno) + const(age)),
  robust = coefficients(aalenMets(Surv(time_unique, status) ~ trt + karno + age + celltype, d)),
  strata = coefficients(aalenMets(Surv(time_unique, status) ~ trt + karno + age + strata(celltype), d))
)

incidence_of <- function(fit) {
  s <- summary(fit, times = c(500, 1000, 2000, 3000, 4000))
  list(incidence = c(s$pstate[, 2:3]), std_err = c(s$std.err[, 2:3]))
}
incidence <- list(
  plain = incidence_of(survfit(Surv(time, factor(status, 0:2)) ~ 1, p)),
  sampling = incidence_of(survfit(Surv(time, factor(status, 0:2)) ~ 1, p, weights = w)),
  entry = incidence_of(survfit(Surv(entry, time, factor(status, 0:2)) ~ 1, p, id = id))
)

versions <- sapply(c("base", "survival", "timereg", "mets", "km.ci"), function(name) format(packageVersion(name)))
values <- list(versions = as.list(versions), km = km, logrank = logrank, cox = cox, additive = additive, incidence = incidence)
jsonlite::write_json(values, "tests/support/reference.json", digits = I(15), na = "null", auto_unbox = TRUE, pretty = TRUE)
