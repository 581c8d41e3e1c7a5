# Rt by EpiEstim from a file of daily cases, as a table and, if a third argument names a file, as its usual figure.
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
incidence <- data.frame(dates = as.Date(table$date), I = pmax(table$cases, 0))
config <- EpiEstim::make_config(list(mean_si = 7.8, std_si = 5.7))
found <- EpiEstim::estimate_R(incidence, method = "parametric_si", config = config)
write.csv(found$R, arguments[2])
if (length(arguments) > 2) {
  svg(arguments[3])
  plot(found)
  invisible(dev.off())
}
