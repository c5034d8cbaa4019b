# Arguments: the counts as JSON, and the number of timed fits. Run beside gompertz.cpp.
library(TMB)
arguments <- commandArgs(trailingOnly = TRUE)
y <- jsonlite::fromJSON(arguments[1])
invisible(compile("gompertz.cpp"))  # does nothing if it is up to date
dyn.load(dynlib("gompertz"))

fit <- function() {
  z <- log(y + 0.5)
  start <- list(theta1 = mean(z), log_theta2 = log(var(z)), atanh_r = 0.5, z = z)
  model <- MakeADFun(list(y = y), start, random = "z", DLL = "gompertz", silent = TRUE)
  nlminb(model$par, model$fn, model$gr)
  sdreport(model)
}

report <- fit()
seconds <- replicate(as.integer(arguments[2]), {
  start <- Sys.time()
  fit()
  as.numeric(Sys.time() - start, units = "secs")
})
result <- list(seconds = median(seconds), b = report$value[["b"]])
cat("\n", jsonlite::toJSON(result, auto_unbox = TRUE, digits = 8), "\n", sep = "")
