# Times one peer on one cohort, from the data frame to the table of coefficients or to the draws.
# Usage: Rscript peers.R PEER IN.csv SETTINGS.json OUT.json
# Needs Debian's r-cran-nlme, r-cran-lme4, r-cran-rjags and r-cran-jsonlite.
suppressMessages({ library(nlme); library(lme4); library(jsonlite) })
args <- commandArgs(TRUE)
d <- read.csv(args[2])
settings <- read_json(args[3], simplifyVector = TRUE)
f <- as.formula(settings$formula)
control <- lmeControl(apVar = FALSE)
gaps <- function(d) ave(d$t, d$id, FUN = function(t) c(0, diff(t)))

fitters <- list(
  # A random walk is one independent random effect for each gap, switched on from that visit on.
  walk = function(d) {
    gap <- gaps(d)
    visit <- ave(gap, d$id, FUN = seq_along)
    d$Z <- sqrt(sapply(2:max(visit), function(k) ave(gap * (visit == k), d$id, FUN = cumsum)))
    function() lme(f, d, list(id = pdBlocked(list(pdIdent(~1), pdIdent(~ Z - 1)))), control = control)
  },
  ar1 = function(d) function() lme(f, d, ~ 1 | id, corCAR1(0.5, ~ t | id), control = control),
  slope = function(d) function() lmer(update(f, . ~ . + (t | id)), d),
  sites = function(d) function() lmer(update(f, . ~ . + (1 | id) + (1 | site)), d),
  sites_slope = function(d) function() lmer(update(f, . ~ . + (t | id) + (1 | site)), d)
)

timed_fit <- function(fitter) {
  suppressWarnings(fitter(d[d$id < 50, ])())  # loads what R loads lazily
  fit <- fitter(d)
  seconds <- Inf
  for (run in seq_len(settings$repeats)) {
    seconds <- min(seconds, system.time({ m <- suppressWarnings(fit()); table <- coef(summary(m)) })[["elapsed"]])
  }
  list(seconds = seconds, loglik = as.numeric(logLik(m)), estimate = unname(table[, 1]), se = unname(table[, 2]))
}

# Compiling and warm-up are not timed.
timed_draws <- function(text, data, inits, names) {
  suppressMessages(library(rjags))
  if (settings$glm) load.module("glm", quiet = TRUE)
  seeded <- c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  model <- jags.model(textConnection(text), data, seeded, n.adapt = settings$warmup, quiet = TRUE)
  update(model, settings$warmup, progress.bar = "none")
  seconds <- system.time(draws <- coda.samples(model, names, settings$draws, progress.bar = "none"))[["elapsed"]]
  list(seconds = seconds, draws = as.list(as.data.frame(draws[[1]])))
}

jags_llt <- function() {
  X <- model.matrix(f, d)
  first <- !duplicated(d$id)
  timed_draws(
    "model {
      for (j in 1:n) { y[j] ~ dnorm(inprod(X[j, ], beta) + level[j], 1 / noise_var) }
      for (j in firsts) { level[j] ~ dnorm(0, 1 / intercept_var) }
      for (j in later) { level[j] ~ dnorm(level[j - 1], 1 / (gap[j] * walk_var)) }
      for (k in 1:p) { beta[k] ~ dnorm(0, 1 / (sd * sd)) }
      for (k in 1:3) { precision[k] ~ dgamma(shape, scale) }
      intercept_var <- 1 / precision[1]; walk_var <- 1 / precision[2]; noise_var <- 1 / precision[3]
    }",
    c(list(y = d$y, X = X, gap = gaps(d), n = nrow(d), p = ncol(X), firsts = which(first), later = which(!first)), settings$prior),
    list(beta = unname(coef(lm(f, d))), precision = c(0.1, 0.5, 0.1)),
    c("beta", "intercept_var", "walk_var", "noise_var")
  )
}

jags_messm <- function() {
  who <- as.integer(factor(d$id))
  step <- d$t - ave(d$t, who, FUN = min) + 1
  timed_draws(
    "model {
      for (j in 1:n) { y[j] ~ dnorm(x[who[j], step[j]], precision[3]) }
      for (i in 1:m) {
        own[i] ~ dnorm(theta, precision[1])
        x[i, 1] ~ dnorm(initial_mean, precision[4])
        for (s in 2:last[i]) { x[i, s] ~ dnorm(own[i] * x[i, s - 1], precision[2]) }
      }
      theta ~ dnorm(0.5, 0.25); initial_mean ~ dnorm(0, 1 / (sd * sd))
      for (k in 1:4) { precision[k] ~ dgamma(shape, scale) }
      theta_var <- 1 / precision[1]; state_var <- 1 / precision[2]; noise_var <- 1 / precision[3]; initial_var <- 1 / precision[4]
    }",
    c(list(y = d$y, who = who, step = step, n = nrow(d), m = max(who), last = as.vector(tapply(step, who, max))), settings$prior),
    list(theta = 0.9, own = rep(0.9, max(who)), initial_mean = mean(d$y[step == 1]), precision = c(30, 1, 1, 1)),
    c("theta", "theta_var", "state_var", "noise_var", "initial_var", "initial_mean")
  )
}

result <- switch(args[1], jags_llt = jags_llt(), jags_messm = jags_messm(), timed_fit(fitters[[args[1]]]))
write_json(result, args[4], auto_unbox = TRUE, digits = 10)
