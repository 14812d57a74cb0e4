# Arguments: files of doubles, each with the numbers of samples and features, then y, then X by columns.
# Prints the mean processor seconds of a cross-validated lasso.
suppressMessages(library(glmnet))
genes <- lapply(commandArgs(trailingOnly = TRUE), function(name) {
  input <- file(name, "rb")
  on.exit(close(input))
  shape <- readBin(input, "double", 2)
  list(y = readBin(input, "double", shape[1]), X = matrix(readBin(input, "double", prod(shape)), shape[1]))
})
fit <- function(gene) cv.glmnet(gene$X, gene$y, nfolds = 5, nlambda = 30, lambda.min.ratio = 0.1)
set.seed(0)
invisible(lapply(genes[1:2], fit))
times <- system.time(lapply(genes, fit))
cat((times[["user.self"]] + times[["sys.self"]]) / length(genes), "\n")
