cimport cython

@cython.locals(
    group=Py_ssize_t, start=Py_ssize_t, first=Py_ssize_t, last=Py_ssize_t, i=Py_ssize_t,
    strength=double, value=double, slope=double, level=double, final=bint,
)
cpdef denoise(
    double[::1] values, const double[::1] strengths, Py_ssize_t width,
    double[::1] knots, double[::1] bends, double[::1] lows, double[::1] highs,
)
