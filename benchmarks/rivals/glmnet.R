# Arguments: samples, features, tasks, the number of lambdas, X's entries if it is sparse or else 0, and perhaps a
# tolerance. Both files hold doubles.
# "problem" has the lambdas, Y and X: standardised, or else sparse and raw, as pointers, rows and values.
# "answer" gets the seconds, the number of lambdas solved, and for each
# coefficient its lambda, its place (feature * tasks + task) and its value, all counted from 0.
suppressMessages(library(glmnet))
given <- as.numeric(commandArgs(trailingOnly = TRUE))
n <- given[1]
d <- given[2]
n_tasks <- given[3]
sparse <- given[5] > 0
thresh <- if (length(given) > 5) given[6] else 1e-7  # its default

input <- file("problem", "rb")
lambda <- readBin(input, "double", given[4])
Y <- matrix(readBin(input, "double", n * n_tasks), n)
if (sparse) {
  parts <- lapply(c(d + 1, given[5], given[5]), function(size) readBin(input, "double", size))
  X <- Matrix::sparseMatrix(p = parts[[1]], i = parts[[2]], x = parts[[3]], dims = c(n, d), index1 = FALSE)
} else {
  X <- readBin(input, "double", n * d)
  dim(X) <- c(n, d)
}
close(input)

# Neither a stalled deviance nor the count of passes may end the path.
glmnet.control(fdev = 0, devmax = 1)
seconds <- system.time(
  fit <- glmnet(X, Y, family = "mgaussian", lambda = lambda, standardize = sparse, intercept = sparse,
                thresh = thresh, maxit = 1e9)
)[["elapsed"]]

entries <- lapply(seq_len(n_tasks), function(task) {
  own <- Matrix::summary(fit$beta[[task]])
  rbind(own$j - 1, (own$i - 1) * n_tasks + task - 1, own$x)
})
writeBin(c(seconds, length(fit$lambda), unlist(entries)), "answer")
