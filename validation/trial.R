# Writes what R's survival package computes for periods, landmarks and a trend, which the tests compare against.
#
#     Rscript validation/trial.R
library(survival)

control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 50)
d <- transform(veteran, id = seq_along(time), arm = trt - 1, celltype = factor(as.character(celltype)))
times <- c(10, 30, 45, 100, 200)

cut <- function(table) {
  pieces <- survSplit(Surv(time, status) ~ ., table, cut = c(30, 90), episode = "period")
  transform(pieces, arm1 = arm * (period < 3), arm2 = arm * (period == 3),
            karno1 = karno * (period == 1), karno2 = karno * (period == 2), karno3 = karno * (period == 3))
}
pieces <- cut(d)
path <- cut(data.frame(id = 1, time = 500, status = 0, arm = 1, karno = 70, age = 60))
periods <- list()
for (ties in c("efron", "breslow")) {
  formula <- Surv(tstart, time, status) ~ arm1 + arm2 + karno1 + karno2 + karno3 + age
  fit <- coxph(formula, pieces, ties = ties, control = control)
  curve <- summary(survfit(fit, path, id = id), times = times)
  periods[[ties]] <- list(
    estimate = unname(coef(fit)), std_err = unname(sqrt(diag(vcov(fit)))), survival = curve$surv, survival_std_err = curve$std.err,
    robust = unname(sqrt(diag(vcov(coxph(formula, pieces, ties = ties, control = control, cluster = id)))))
  )
}

late <- subset(d, time > 30)
curve <- survfit(Surv(time, status) ~ trt, d, start.time = 30.5)
table <- summary(survfit(Surv(time - 30, status) ~ trt, late), rmean = 170)$table
fit <- coxph(Surv(time, status) ~ arm + karno, late, control = control)
landmark <- list(
  survival = summary(curve, times = c(45, 100))$surv, std_err = summary(curve, times = c(45, 100))$std.err,
  rmst = unname(table[, "rmean"]), rmst_std_err = unname(table[, "se(rmean)"]), estimate = unname(coef(fit)),
  logrank = survdiff(Surv(time, status) ~ trt, late)$chisq
)

trend <- sapply(0:1, function(rho) {
  test <- survdiff(Surv(time, status) ~ celltype + strata(trt), d, rho = rho)
  sum(1:4 * rowSums(test$obs - test$exp))^2 / drop(1:4 %*% test$var %*% 1:4)
})
values <- list(version = format(packageVersion("survival")), periods = periods, landmark = landmark, trend = trend)
jsonlite::write_json(values, "tests/support/trial.json", digits = I(13), auto_unbox = TRUE)
