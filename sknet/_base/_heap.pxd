# Cython's own declaration lacks `except +`, so running out of memory would abort.
cdef extern from "<queue>" namespace "std" nogil:
    cppclass priority_queue[T]:
        priority_queue()
        bint empty()
        void pop()
        void push(T&) except +
        T& top()
