/* Preloaded, it makes files refuse shared mappings, as many network file systems do. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <sys/mman.h>
#include <sys/types.h>

void *mmap(void *address, size_t length, int protection, int flags, int file, off_t offset)
{
    if (file >= 0 && (flags & MAP_SHARED) && (protection & PROT_WRITE)) {
        errno = ENODEV;
        return MAP_FAILED;
    }
    __typeof__(mmap) *real = dlsym(RTLD_NEXT, "mmap");
    return real(address, length, protection, flags, file, offset);
}

void *mmap64(void *, size_t, int, int, int, off64_t) __attribute__((alias("mmap")));
