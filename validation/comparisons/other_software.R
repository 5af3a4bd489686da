# Writes cases.csv from base R. Run it in this folder: Rscript other_software.R
# The Williams studies are simulated. A is the Reference, and two subjects of each leave early.
cases <- NULL
add <- function(requirement, dataset, method, quantity, expected, exact = FALSE) {
  cases <<- rbind(cases, data.frame(
    requirement, dataset, method, quantity, expected = sprintf("%.12g", as.numeric(expected)),
    tolerance = if (exact) 0 else 1e-9,
    reason = if (exact) "a count or a verdict" else "no iteration, so rounding alone",
    source = paste0("R ", getRversion(), ", stats"), evidence = "other-software"))
}
pair_fit <- function(d, test, reference, y = d$Cmax) {
  keep <- d$treatment %in% c(test, reference)
  model <- lm(log(y) ~ factor(subject) + factor(period) + I(treatment == test), d, subset = keep)
  last <- tail(coef(summary(model)), 1)
  list(estimate = last[1], se = last[2], df = model$df.residual)
}
interval <- function(f, alpha) exp(f$estimate + c(-1, 1) * qt(1 - alpha, f$df) * f$se)
tost_p <- function(f) pt((log(1.25) - abs(f$estimate)) / f$se, f$df, lower.tail = FALSE)
ends <- function(of) paste0(of, ".ci()[", 0:1, "]")

for (name in c("williams3", "williams4")) {
  d <- read.csv(file.path("data", paste0(name, ".csv")))
  tests <- setdiff(sort(unique(d$treatment)), "A")
  fits <- lapply(tests, function(test) pair_fit(d, test, "A"))
  p <- sapply(fits, tost_p)
  call <- function(aim, order = tests) sprintf("compare(data, {'Cmax': 'm13a'}, [%s], '%s')",
    paste0("('", order, "', 'A')", collapse = ", "), aim)
  assessments <- sprintf("result['%s', 'A']", tests)
  for (i in seq_along(tests)) {
    verdict <- paste0(assessments[i], "['Cmax']")
    add("pairs", name, call("all"), paste0(verdict, c(".estimate", ".se", ".df")), unlist(fits[[i]]))
    add("pairs", name, call("all"), ends(verdict), interval(fits[[i]], 0.05))
    add("multiplicity", name, call("bonferroni"), ends(verdict), interval(fits[[i]], 0.05 / length(tests)))
  }
  outcomes <- paste0(c(assessments, "result"), ".passed")
  add("multiplicity", name, call("all"), outcomes, c(p <= 0.05, all(p <= 0.05)), TRUE)
  add("multiplicity", name, call("separate"), outcomes, c(p <= 0.05, all(p <= 0.05)), TRUE)
  for (aim in c("bonferroni", "holm")) {
    passed <- p.adjust(p, aim) <= 0.05
    add("multiplicity", name, call(aim), outcomes, c(passed, any(passed)), TRUE)
  }
  # Holm's levels, as far as the procedure gets.
  reached <- rank(p) <= sum(p.adjust(p, "holm") <= 0.05) + 1
  add("multiplicity", name, call("holm"), paste0(assessments, "['Cmax'].rule.alpha")[reached],
      (0.05 / (length(p) + 1 - rank(p)))[reached])
  for (order in list(seq_along(tests), rev(seq_along(tests)))) {
    passed <- cumprod(p[order] <= 0.05)
    add("multiplicity", name, call("order", tests[order]), outcomes[c(order, length(outcomes))],
        c(passed, passed[1]), TRUE)
  }
}

d <- read.csv("data/williams3.csv")
content <- c(A = 101.8, B = 94.1, C = 100)
call <- "assess(data, {'Cmax': 'm13a'}, test='B', reference='A', potency={'A': 101.8, 'B': 94.1})['Cmax']"
add("potency", "williams3", call, ends("result"),
    interval(pair_fit(d, "B", "A", d$Cmax * 100 / content[d$treatment]), 0.05))
add("potency", "williams3", call, ends("result.uncorrected"), interval(pair_fit(d, "B", "A"), 0.05))

ci <- interval(pair_fit(d, "C", "A"), 0.05)
for (kind in c("AUC", "Cmax")) {
  limits <- if (kind == "AUC") c(0.9, 1.12) else c(0.8, 1.25)
  call <- sprintf("assess(data, {'Cmax': Rule('hc-nti', endpoint='%s')}, test='C', reference='A')['Cmax']", kind)
  add("current-rules", "williams3", call, c(paste0("result.criteria['value'][", 0:1, "]"), paste0("result.limits[", 0:1, "]")),
      c(round(ci, 3), limits))
  add("current-rules", "williams3", call, "result.passed", ci[1] >= limits[1] & ci[2] <= limits[2], TRUE)
}
add("current-rules", "williams3", "assess(data, {'Cmax': 'supportive'}, test='C', reference='A')['Cmax']", ends("result"), ci)

# A full replicate: the Gulf's expanding limits, and FDA's bound after a correction.
d <- read.csv("../../datasets/full-replicate.csv", comment.char = "#")
full <- "datasets.load('full-replicate')"
swr <- sigma(lm(log(Cmax) ~ factor(subject) + factor(period), d, subset = treatment == "R"))
call <- sprintf("assess(%s, {'Cmax': 'gcc-hvd'})['Cmax']", full)
add("current-rules", "", call, c(ends("result"), "result.limits[1]"),
    c(interval(pair_fit(d, "T", "R"), 0.05), exp(0.760 * min(swr, sqrt(log(1.25))))))
d$y <- log(d$Cmax * 100 / ifelse(d$treatment == "T", 95, 103))
each <- do.call(rbind, lapply(split(d, d$subject), function(s) {
  t <- s$y[s$treatment == "T"][1:2]
  r <- s$y[s$treatment == "R"][1:2]
  data.frame(sequence = s$sequence[1], contrast = mean(t) - mean(r), repeated = r[1] - r[2])
}))
of_contrast <- lm(contrast ~ sequence, each, contrasts = list(sequence = "contr.sum"))
of_repeats <- lm(repeated ~ sequence, each)
x <- coef(summary(of_contrast))[1, 1:2]
point <- c(x[1]^2 - x[2]^2, -(log(1.25) / 0.25)^2 * sigma(of_repeats)^2 / 2)
bound <- c((abs(x[1]) + qt(0.95, of_contrast$df.residual) * x[2])^2,
           point[2] * of_repeats$df.residual / qchisq(0.95, of_repeats$df.residual))
add("potency", "", sprintf("assess(%s, {'Cmax': 'fda-hvd'}, potency={'T': 95, 'R': 103})['Cmax']", full),
    c("result.estimate", "result.howe_bound"), c(x[1], sum(point) + sqrt(sum((bound - point)^2))))

d <- read.csv("../../datasets/three-treatments.csv", comment.char = "#")
for (test in c("B", "C")) {
  both <- d[d$subject %in% intersect(d$subject[d$treatment == test], d$subject[d$treatment == "A"]), ]
  call <- sprintf("compare(datasets.load('three-treatments'), {'Cmax': 'm13a'}, [('%s', 'A')])['%s', 'A'].tmax", test, test)
  for (row in 1:2) {
    times <- both$Tmax[both$treatment == c(test, "A")[row]]
    add("tmax", "", call, sprintf("result.statistics['%s'][%d]", c("n", "median", "minimum", "maximum"), row - 1),
        c(length(times), median(times), range(times)))
  }
}
write.csv(cases, "cases.csv", row.names = FALSE)
