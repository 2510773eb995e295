# Slopes, adjusted means and joint tests of mixed models of pbcseq, by emmeans and lmerTest.
# Usage: Rscript contrasts.R OUT.json. Needs Debian's r-cran-survival, r-cran-lmertest, r-cran-emmeans and r-cran-jsonlite.
suppressMessages({ library(lmerTest); library(emmeans); library(jsonlite); library(splines) })
emm_options(lmer.df = "satterthwaite", lmerTest.limit = 1e5)
d <- survival::pbcseq
d$years <- d$day / 365.25
first <- d[!duplicated(d$id), ]
d$status <- factor(d$status)
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))

table_of <- function(grid) {
  s <- as.data.frame(summary(grid))
  list(estimate = s[[attr(summary(grid), "estName")]], se = s$SE, df = s$df)
}

one <- function(formula, random) {
  fit <- lmer(as.formula(paste(formula, "+", random)), d, control = control)
  # Other terms are held at their mix among the subjects, not among the visits.
  means <- function(times) {
    emmeans(fit, ~ years * status, at = list(years = times, age = mean(first$age)), weights = as.numeric(table(first$sex)))
  }
  rates <- contrast(means(c(1, 5)), list(rate = c(-1, 1) / 4), by = "status")
  term <- attr(model.matrix(fit), "assign")
  labels <- attr(terms(fit), "term.labels")
  joint <- lapply(which(tabulate(term) > 1), function(k) {
    test <- contestMD(fit, diag(length(term))[term == k, ])
    list(term = labels[k], f = test$`F value`, df1 = test$NumDF, df2 = test$DenDF, p = test$`Pr(>F)`)
  })
  list(
    formula = formula, random_slope = random != "(1 | id)", means = table_of(means(c(0, 3))), slopes = table_of(rates),
    differences = table_of(pairs(rates, by = NULL, adjust = "none")), joint = joint
  )
}

results <- list(
  one("albumin ~ years * status + sex + age", "(1 | id)"),
  one("albumin ~ years * (status + sex + age)", "(years | id)"),
  one("albumin ~ ns(years, 3) * status + sex + age", "(1 | id)")
)
write_json(results, commandArgs(TRUE)[1], digits = 9, auto_unbox = TRUE, pretty = TRUE)
