/* What the portable program has in place of a shared library. */
#include <dlfcn.h>
#include <errno.h>
#include <stddef.h>
#include <sys/acl.h>

/* libacl is under the LGPL, so it is not linked in. It is loaded when an ACL is restored. */
static void *from_libacl(const char *name)
{
    void *library = dlopen("libacl.so.1", RTLD_NOW | RTLD_NODELETE);
    void *function = library ? dlsym(library, name) : NULL;
    if (library)
        dlclose(library);
    if (!function)
        errno = ELIBACC;
    return function;
}

#define FORWARD(name, failure, ...)                                                                \
    __typeof__(&(name)) function = (__typeof__(&(name)))from_libacl(#name);                        \
    return function ? function(__VA_ARGS__) : (failure)

acl_t acl_from_text(const char *text)
{
    FORWARD(acl_from_text, NULL, text);
}

int acl_set_fd(int fd, acl_t acl)
{
    FORWARD(acl_set_fd, -1, fd, acl);
}

int acl_set_file(const char *path, acl_type_t type, acl_t acl)
{
    FORWARD(acl_set_file, -1, path, type, acl);
}

int acl_free(void *object)
{
    FORWARD(acl_free, -1, object);
}
