# Writes the data and survreg's fits that ../test_survreg.py reads. Run here: Rscript generate.R
# The data are from R's survival package (Therneau), which credits Meeker and Escobar (1998).
library(survival)
data(reliability)
cracks <- data.frame(lo = c(NA, cracks$days), hi = c(cracks$days, NA), n = c(cracks$fail, 167 - sum(cracks$fail)))
turbine <- with(turbine, data.frame(
  lo = c(rep(NA, length(hours)), hours), hi = c(hours, rep(NA, length(hours))), n = c(failed, inspected - failed)
))
turbine <- turbine[turbine$n > 0, ]
capacitor <- capacitor[c("time", "status", "temperature", "voltage")]
# Inspections every 100 hours, so that exact, left, right and interval rows mix with covariates.
capacitor$lo <- with(capacitor, ifelse(status == 1 & seq_along(time) %% 2 == 0, 100 * (time %/% 100), time))
capacitor$hi <- with(capacitor, ifelse(status == 0, NA, ifelse(lo == time, time, lo + 100)))
capacitor$lo[capacitor$lo == 200] <- NA
for (name in c("imotor", "capacitor", "cracks", "turbine")) {
  write.csv(get(name), paste0(name, ".csv"), row.names = FALSE, quote = FALSE, na = "")
}
arrhenius <- function(celsius) 1 / (8.617333262e-5 * (celsius + 273.15))
models <- list(
  c("genfan", "Surv(hours, status) ~ 1"),
  c("ifluid", "Surv(time) ~ log(voltage)"),
  c("ifluid", "Surv(time) ~ factor(voltage)"),
  c("imotor", "Surv(time, status) ~ arrhenius(temp)"),
  c("capacitor", "Surv(time, status) ~ temperature + log(voltage)"),
  c("capacitor", "Surv(time, status) ~ temperature * voltage"),
  c("capacitor", "Surv(time, status) ~ factor(temperature) * sqrt(voltage)"),
  c("capacitor", "Surv(time, status) ~ 0 + factor(temperature) + voltage"),
  c("capacitor", "Surv(lo, hi, type = 'interval2') ~ temperature + voltage"),
  c("cracks", "Surv(lo, hi, type = 'interval2') ~ 1"),
  c("turbine", "Surv(lo, hi, type = 'interval2') ~ 1")
)
numbers <- function(x) paste(sprintf("%.12g", x), collapse = " ")
rows <- list()
for (model in models) {
  for (dist in c("weibull", "lognormal", "loglogistic", "exponential")) {
    frame <- get(model[1])
    frame$w <- if ("n" %in% names(frame)) frame$n else 1
    result <- survreg(as.formula(model[2]), frame, weights = w, dist = dist, control = list(rel.tolerance = 1e-13, iter.max = 200))
    rows[[length(rows) + 1]] <- data.frame(
      data = model[1], formula = model[2], dist = dist, loglik = numbers(result$loglik[2]),
      sigma = numbers(result$scale), coefficients = numbers(coef(result)), errors = numbers(sqrt(diag(result$var)))
    )
  }
}
write.csv(do.call(rbind, rows), "fits.csv", row.names = FALSE)
