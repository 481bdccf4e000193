N <-
4L
K <-
2
X <-
structure(c(1, 1, 1, 1, 0, 1, 2, 3), dim = c(4L, 2L), dimnames = list(
    c("1", "2", "3", "4"), c("(Intercept)", "dose")), assign = 0:1)
y <-
c(a = 1, b = 3, c = 5, d = 7)
g <-
structure(c(1L, 2L, 1L, 2L), levels = c("b", "a"), class = "factor")
down <-
4:1
one <-
0.5
none <-
numeric(0)
flag <-
TRUE
big <-
100000
cube <-
structure(1:12, dim = c(2L, 3L, 2L))
rows <-
list(c(1, 2), c(3, 4))
z <-
structure(c(-1, 0, 1), dim = c(3L, 1L), "`scaled:center`" = 2, "`scaled:scale`" = 1)
limits <-
c(-Inf, Inf)
frame <-
structure(list(u = 1:2, v = c(0.5, 1.5)), class = "data.frame", row.names = c(NA, 
-2L))
note <-
"a \"pilot\" study (of 2024"
gaps <-
c(1, NA)
when <-
structure(19724, class = "Date")
year <-
structure(2:1, levels = c("1990", "2020"), class = "factor")
nothing <-
NULL
