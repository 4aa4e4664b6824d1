# Writes the R files of this folder, and what R itself reads from each: NAME.values.tsv (genes in
# rows), and NAME.samples.tsv if the object has a table of samples. All values are made up.
#
#   Rscript make.R            with Matrix, SummarizedExperiment, SingleCellExperiment, DESeq2,
#                             Biobase, edgeR, tibble, rlang and SeuratObject 4
#   Rscript make.R seurat5    with SeuratObject 5

set.seed(1)
genes <- c("NA", "007", "Caf\u00e9", paste0("G", 4:12))
samples <- sprintf("s%02d", 1:10)
counts <- matrix(rnbinom(120, mu = 20, size = 0.7), 12, dimnames = list(genes, samples))
storage.mode(counts) <- "integer"
logs <- log2(counts + runif(120))
sheet <- data.frame(
  stage = factor(rep(c("late", "early"), 5), c("late", "unused", "early"), ordered = TRUE),
  sex = factor(c(NA, rep(c("F", "M", "M"), 3))),
  age = c(31:39, NA),
  smoker = rep(c(TRUE, FALSE), each = 5),
  site = iconv(rep(c("Orl\u00e9ans", "Lyon"), 5), "UTF-8", "latin1"),
  row.names = samples
)
symbols <- data.frame(symbol = paste0("SYM", 1:12), size = 101:112, row.names = genes)

dump <- function(name, values, table = NULL) {
  write <- function(x, kind) write.table(
    x, paste0(name, ".", kind, ".tsv"), sep = "\t", quote = FALSE, col.names = NA, na = "",
    fileEncoding = "UTF-8"
  )
  values <- as.matrix(values)
  write(array(sprintf("%.17g", values), dim(values), dimnames(values)), "values")
  if (!is.null(table)) write(as.data.frame(table)[colnames(values), names(sheet)], "samples")
}
keep <- function(object, name, values, table = function(x) NULL, ...) {
  saveRDS(object, path <- paste0(name, ".rds"), ...)
  dump(name, values(readRDS(path)), table(readRDS(path)))
}
library(Matrix)
sparse <- as(counts * 1, "CsparseMatrix")

library(SeuratObject)
proteins <- sparse[4:8, ] * 2
if (identical(commandArgs(TRUE), "seurat5")) {
  cells <- CreateSeuratObject(sparse, meta.data = sheet)
  cells[["RNA"]]$data <- log1p(sparse)
  keep(cells, "seurat5", \(x) LayerData(x, "counts"), \(x) x[[]])
  dump("seurat5.data", LayerData(cells, "data"))
  # Libraries that were merged keep a layer each, here with different genes.
  parts <- list(sparse[-5, 6:10], sparse[12:2, 1:5])
  parts <- lapply(parts, \(x) CreateSeuratObject(x, meta.data = sheet[colnames(x), ]))
  keep(merge(parts[[1]], parts[[2]]), "seurat5-split", \(x) LayerData(JoinLayers(x), "counts"), \(x) x[[]])
  quit()
}
cells <- CreateSeuratObject(sparse, meta.data = sheet)
cells[["ADT"]] <- CreateAssayObject(proteins)
DefaultAssay(cells) <- "ADT"
keep(cells, "seurat4", \(x) GetAssayData(x, "counts", "RNA"), \(x) x[[]])
dump("seurat4.ADT", GetAssayData(cells, "counts", "ADT"))

gaps <- counts
gaps[2, 3] <- NA
keep(gaps, "matrix", identity)
keep(t(logs), "transposed", t, compress = "xz", version = 2)
keep(logs, "ascii", identity, ascii = TRUE, compress = FALSE)
keep(as.data.frame(logs), "frame", identity, compress = "bzip2")
named <- \(x) `rownames<-`(as.matrix(x[-1]), as.character(x$gene))
keep(tibble::tibble(gene = factor(genes), as.data.frame(gaps)), "tibble", named)
long <- setNames(as.data.frame(as.table(logs)), c("gene", "sample", "value"))
long <- cbind(long, sheet[as.character(long$sample), ], row.names = NULL)
wide <- \(x) tapply(x$value, x[c("gene", "sample")], identity)
keep(long, "long", wide, \(x) sheet)
keep(sparse, "sparse", identity)
keep(as(sparse, "TsparseMatrix"), "triplets", identity)
saveRDS(sheet, "sheet.rds")

suppressMessages(library(SingleCellExperiment))
assays <- list(logs = logs, counts = counts)
experiment <- SummarizedExperiment(assays, colData = sheet, rowData = symbols)
keep(experiment, "experiment", \(x) assay(x, "counts"), colData)
dump("experiment.logs", assay(experiment, "logs"))
ranges <- GRanges("chr1", IRanges(1:12 * 100, width = 50, names = genes), symbol = symbols$symbol)
ranged <- SummarizedExperiment(list(counts = counts), rowRanges = ranges, colData = sheet)
keep(DESeq2::DESeqDataSet(ranged, ~smoker), "deseq", assay, colData)
single <- SingleCellExperiment(list(counts = sparse), colData = sheet, rowData = symbols)
keep(single, "single-cell", assay, colData)

annotated <- Biobase::AnnotatedDataFrame
set <- Biobase::ExpressionSet(logs, annotated(sheet), annotated(symbols))
keep(set, "expression-set", Biobase::exprs, Biobase::pData)
keep(edgeR::DGEList(counts, samples = sheet, genes = symbols), "dge", \(x) x$counts, \(x) x$samples)

helper <- compiler::cmpfun(function(x) x + 1)
save(counts, sheet, helper, genes, file = "workspace.RData")
dump("workspace", counts, sheet)
study <- list(logs = logs, sheet = sheet)
save(counts, study, file = "several.RData")
dump("several", study$logs, study$sheet)
saveRDS(list(1, "a"), "no-matrix.rds")
saveRDS(SummarizedExperiment(DelayedArray::DelayedArray(counts)), "delayed.rds")

# What save.image() leaves after a day's work: functions, fits, a plot and many variables.
day <- list2env(list(counts = counts, sheet = sheet), parent = globalenv())
local(envir = day, {
  unforced <- local(function(x, ...) function() x, .BaseNamespaceEnv)(1 + 2, 3)
  compiled <- compiler::cmpfun(function(x) vapply(x, function(y) y + 1, 0))
  fit <- glm(age ~ stage, poisson, sheet)
  components <- prcomp(t(counts))
  tree <- hclust(dist(counts))
  plot <- structure(list(data = sheet), class = c("gg", "ggplot"))
  bytes <- structure(as.raw(1:4), note = "a")
  weak <- rlang::new_weakref(emptyenv())
  package <- as.environment("package:stats")
  again <- list(weak, package, quote(note))
})
for (i in 1:1200) assign(paste0("a", i), i, day)
# The study comes last, so any slip in reading the rest would spoil it.
last <- c("counts", "sheet")
save(list = c(setdiff(ls(day), last), last), envir = day, file = "image.RData", compress = "xz")
dump("image", counts, sheet)
other <- sheet[1:4, ]
save(counts, sheet, other, file = "two-sheets.RData")
