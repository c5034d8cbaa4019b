# Rscript peers.R jags|stan SEED DRAWS TUNE: reads counts.txt; writes the seconds, then the draws.
arguments <- commandArgs(trailingOnly = TRUE)
seed <- as.integer(arguments[2])
draws <- as.integer(arguments[3])
tune <- as.integer(arguments[4])
y <- scan("counts.txt", quiet = TRUE)
data <- list(y = y, n = length(y))
start <- list(theta1 = log(mean(y)), b = -0.5, z = log(y + 0.5))
kept <- c("theta1", "theta2", "b", "z")

jags_code <- "model {
  b ~ dunif(-2, 0)
  precision ~ dgamma(0.1, 0.1)
  theta2 <- 1 / precision
  theta1 ~ dnorm(0, precision / 100)
  z[1] ~ dnorm(theta1, precision)
  for (t in 2:n) {
    z[t] ~ dnorm(theta1 + (1 + b) * (z[t - 1] - theta1), precision / (1 - (1 + b)^2))
  }
  for (t in 1:n) { y[t] ~ dpois(exp(z[t])) }
}"

stan_code <- "
data { int n; int y[n]; }
parameters { real theta1; real<lower=0> theta2; real<lower=-2, upper=0> b; vector[n] z; }
model {
  theta2 ~ inv_gamma(0.1, 0.1);
  theta1 ~ normal(0, sqrt(100 * theta2));
  z[1] ~ normal(theta1, sqrt(theta2));
  z[2:n] ~ normal(-b * theta1 + (1 + b) * z[1:(n - 1)], sqrt(theta2 * (1 - square(1 + b))));
  y ~ poisson_log(z);
}
"

if (arguments[1] == "jags") {
  library(rjags)
  inits <- c(start, precision = 3, .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  model <- jags.model(textConnection(jags_code), data, inits, n.adapt = 0, quiet = TRUE)
  seconds <- system.time({
    adapt(model, tune, end.adaptation = TRUE, progress.bar = "none")
    result <- coda.samples(model, kept, draws, progress.bar = "none")[[1]]
  })
} else {
  library(rstan)
  if (!file.exists("stan.rds")) {
    # Debian's BH package leaves the headers in the system's folder.
    boost <- if (nzchar(system.file("include", package = "BH"))) NULL else "/usr/include"
    saveRDS(stan_model(model_code = stan_code, boost_lib = boost), "stan.rds")
  }
  model <- readRDS("stan.rds")
  result <- sampling(model, data, kept, chains = 1, iter = tune + draws, warmup = tune, seed = seed,
                     init = list(c(start, theta2 = 0.3)), refresh = 0)
  # Stan's own clock, because rstan computes diagnostics before it returns.
  seconds <- c(elapsed = sum(get_elapsed_time(result)))
}
columns <- c("theta1", "theta2", "b", sprintf("z[%d]", seq_along(y)))
writeBin(c(seconds[["elapsed"]], as.matrix(result)[, columns]), "draws.bin")
