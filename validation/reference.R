# Writes what R computes on complete data, which the tests compare against.
#
#     Rscript validation/reference.R
#
# It needs the packages survival, timereg, mets, km.ci, cmprsk, riskRegression, mice, mitml and jsonlite. The data are
# survival's heart, bladder2, veteran and pbc, the last two with the added columns below, which
# tests/support/reference.py adds in the same way.
suppressMessages({library(survival); library(timereg); library(mets); library(km.ci); library(cmprsk); library(riskRegression)})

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

# Competing causes, on pbc's days and on its half-years, which are heavily tied. Tables are by profile, cause and time.
p <- transform(p, half_years = 180 * ceiling(time / 180), time_unique = round(time + seq_along(time) / 1e4, 4),
               site = seq_along(time) %% 20, swollen = factor(1 * (edema > 0)), state = factor(status, 0:2))
patients <- data.frame(age = c(45, 65), bili = c(1, 2.5), albumin = c(3.8, 3), swollen = factor(0:1))
# riskRegression's risks can exceed 1. Near there, they and their errors are no longer those of survfit's estimator.
days <- c(500, 1500, 3000)
# In survival 3.5-3 a multi-state fit takes Efron's rule only if `ties` is left out. At tied times its survfit then has
# other hazards than survfit gives for each cause alone, by a fifth on the half-years. So under that rule the
# incidences come from those of each cause alone, by the matrix exponential as in the multi-state survfit.
multi_state <- function(formula, ...) {
  fit <- do.call(coxph, list(formula, p, id = p$id, control = control, model = TRUE, ...))
  risks <- summary(survfit(fit, patients[1:3]), times = days)$pstate[, , 2:3]
  if (fit$method == "efron" && anyDuplicated(fit$y[, ncol(fit$y) - 1])) {
    alone <- lapply(1:2, function(cause) {
      own <- as.formula(sub("state", paste("status ==", cause), paste(deparse(formula), collapse = "")))
      survfit(do.call(coxph, list(own, p, control = control)), patients)
    })
    for (profile in 1:2) {
      steps <- sapply(alone, function(each) diff(c(0, each$cumhaz[, profile])))
      moves <- lapply(seq_len(nrow(steps)), function(j) as.matrix(Matrix::expm(rbind(c(-sum(steps[j, ]), steps[j, ]), 0, 0))))
      states <- do.call(rbind, Reduce(`%*%`, moves, t(c(1, 0, 0)), accumulate = TRUE))
      risks[, profile, ] <- states[1 + findInterval(days, alone[[1]]$time), 2:3]
    }
  }
  list(estimate = unname(coef(fit)), robust = fit$var, incidence = c(aperm(risks, c(1, 3, 2))))
}
cause_specific <- list(
  plain = multi_state(Surv(time_unique, state) ~ age + log(bili) + albumin),
  efron = multi_state(Surv(half_years, state) ~ age + log(bili) + albumin),
  breslow = multi_state(Surv(half_years, state) ~ age + log(bili) + albumin, ties = "breslow"),
  entry = multi_state(Surv(entry, time, state) ~ age + log(bili) + albumin)
)
p$log_bili <- log(p$bili)
patients$log_bili <- log(patients$bili)
both <- CSC(Hist(time_unique, status) ~ age + log_bili + swollen, p)
of_cause <- function(cause) {
  risk <- predict(both, patients, times = days, cause = cause, se = TRUE, product.limit = FALSE)
  average <- ate(both, treatment = "swollen", data = p, times = days, cause = cause, verbose = FALSE, product.limit = FALSE)
  list(std_err = c(t(risk$absRisk.se)), mean = average$meanRisk$estimate, mean_std_err = average$meanRisk$se,
       difference_std_err = average$diffRisk$se, ratio_std_err = average$ratioRisk$se)
}
one <- coxph(Surv(time_unique, status == 2) ~ age + log_bili + swollen, p, x = TRUE, y = TRUE)
net <- ate(one, treatment = "swollen", data = p, times = days, verbose = FALSE)
absolute <- list(causes = lapply(1:2, of_cause),
                 net = list(mean = net$meanRisk$estimate, mean_std_err = net$meanRisk$se, difference_std_err = net$diffRisk$se))

subdistribution <- function(time, ...) {
  fit <- crr(time, p$status, with(p, cbind(age, log_bili, albumin)), failcode = 2, gtol = 1e-12, maxiter = 50, ...)
  risks <- predict(fit, with(patients, cbind(age, log_bili, albumin)))
  list(estimate = unname(fit$coef), std_err = sqrt(diag(fit$var)), incidence = c(risks[findInterval(days, risks[, 1]), -1]))
}
fine_gray <- list(plain = subdistribution(p$time), tied = subdistribution(p$half_years),
                  by = subdistribution(p$time, cengroup = p$edema))
gray_of <- function(time, group) unname(cuminc(time, p$status, group)$Tests[, "stat"])
gray <- list(sex = gray_of(p$time, p$sex), edema = gray_of(p$time, p$edema), tied = gray_of(p$half_years, p$edema))

# Several rows for one subject, and the residuals. R orders Schoenfeld's by stratum and time, so they are sorted here.
residuals_of <- function(fit) {
  scaled <- cbind(resid(fit, "scaledsch"))
  list(martingale = unname(resid(fit)), deviance = unname(resid(fit, "deviance")), dfbeta = c(resid(fit, "dfbeta")),
       schoenfeld = c(apply(scaled, 2, sort)))
}
of_subjects <- function(fit) c(coefficients(fit), list(zph = unname(cox.zph(fit)$table[, "chisq"])))
subjects <- sapply(c("efron", "breslow"), simplify = FALSE, function(ties) list(
  heart = of_subjects(coxph(Surv(start, stop, event) ~ age + surgery + transplant, heart, id = id, ties = ties, control = control)),
  heart_robust = coefficients(coxph(Surv(start, stop, event) ~ age + surgery + transplant, heart, id = id, robust = TRUE,
                                    ties = ties, control = control)),
  bladder = coefficients(coxph(Surv(start, stop, event) ~ rx + number + size, bladder2, id = id, ties = ties, control = control))
))
mean_count <- survfit(Surv(start, stop, event) ~ 1, bladder2, id = id)
subjects$mean_count <- list(time = mean_count$time, cumhaz = mean_count$cumhaz, std_err = mean_count$std.chaz)
residuals <- list(
  efron = residuals_of(coxph(Surv(time, status) ~ karno + age + strata(celltype), d, control = control)),
  breslow = residuals_of(coxph(Surv(time, status) ~ karno + age, d, ties = "breslow", control = control)),
  heart = residuals_of(coxph(Surv(start, stop, event) ~ age + surgery, heart, id = id, control = control))
)

varying_of <- function(formula) {
  fit <- aalen(formula, d, robust = 1, n.sim = 0)
  rows <- findInterval(times, fit$cum[, 1])
  list(estimate = c(fit$cum[rows, -1]), std_err = sqrt(c(fit$var.cum[rows, -1])), robust = sqrt(c(fit$robvar.cum[rows, -1])))
}
varying <- list(plain = varying_of(Surv(time_unique, status) ~ celltype + trt + karno),
                entry = varying_of(Surv(entry_at_exit, time_unique, status) ~ trt + karno))

# Two made-up predictions, the second with many ties.
p <- transform(p, smooth = plogis(log(bili) + age / 20 - 4), coarse = 0.1 + edema / 2, dead = 1 * (status == 2),
               cause = c(0, 2, 1)[status + 1])
scores_of <- function(formula, at) {
  fit <- Score(list(p$smooth, p$coarse), formula, p, times = at, cause = 1, null.model = FALSE, cens.model = "km")
  list(auc = fit$AUC$score$AUC, brier = fit$Brier$score$Brier, brier_std_err = fit$Brier$score$se)
}
uno_of <- function(days) sapply(list(p$smooth, p$coarse), function(risk) {
  concordance(Surv(days, p$dead) ~ risk, reverse = TRUE, timewt = "n/G2", ymax = 1800)$concordance
})
scores <- list(
  net = c(scores_of(Hist(time_unique, dead) ~ 1, 1800), list(concordance = uno_of(p$time_unique))),
  net_tied = c(scores_of(Hist(half_years, dead) ~ 1, 1800), list(concordance = uno_of(p$half_years))),
  crude = scores_of(Hist(time_unique, cause) ~ 1, 1800), crude_tied = scores_of(Hist(half_years, cause) ~ 1, 1800)
)

# Any filled tables will do to check the pooling. The k-th takes the known values in steps of 2k + 1.
filled <- lapply(1:6, function(k) {
  for (name in c("chol", "copper", "stage")) {
    null <- which(is.na(values <- pbc[[name]]))
    pbc[[name]][null] <- values[-null][1 + (null * (2 * k + 1)) %% (nrow(pbc) - length(null))]
  }
  transform(pbc, stage = factor(stage))
})
fits_of <- function(formula) mice::as.mira(lapply(filled, function(table) coxph(formula, table, control = control)))
whole <- fits_of(Surv(time, status == 2) ~ stage + age + chol + copper)
rubin <- mice::pool(whole)
test_of <- function(test) with(as.list(test$result[1, ]), list(f = F.value, df = df2, p_value = `P(>F)`))
chi_squares <- sapply(filled, function(table) survdiff(Surv(time, status == 2) ~ stage, table)$chisq)
pooled <- c(
  with(rubin$pooled, list(estimate = estimate, std_err = sqrt(t), df = df, fraction_missing = fmi, simulation_error = sqrt(b / m))),
  with(summary(rubin, conf.int = TRUE), list(p_value = p.value, lower = `2.5 %`, upper = `97.5 %`)),
  list(stage = test_of(mice::D1(whole, fits_of(Surv(time, status == 2) ~ age + chol + copper))),
       lipids = test_of(mice::D1(whole, fits_of(Surv(time, status == 2) ~ stage + age))),
       logrank = with(mitml:::.D2(chi_squares, 3), list(f = F, df = v)))
)

versions <- sapply(c("base", "survival", "timereg", "mets", "km.ci", "cmprsk", "riskRegression", "mice", "mitml"), function(name) format(packageVersion(name)))
values <- list(versions = as.list(versions), km = km, logrank = logrank, cox = cox, additive = additive, incidence = incidence,
               cause_specific = cause_specific, absolute = absolute, fine_gray = fine_gray, gray = gray,
               subjects = subjects, residuals = residuals, varying = varying, scores = scores, pooled = pooled)
jsonlite::write_json(values, "tests/support/reference.json", digits = I(15), na = "null", auto_unbox = TRUE, pretty = TRUE)
