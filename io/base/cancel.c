#include "io/base/cancel.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

int rt_cancel_init(struct rt_cancel *cancel)
{
    atomic_init(&cancel->set, false);
    cancel->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return cancel->fd < 0 ? -errno : 0;
}

void rt_cancel_destroy(struct rt_cancel *cancel)
{
    if (cancel->fd >= 0)
        close(cancel->fd);
    cancel->fd = -1;
}

void rt_cancel_set(struct rt_cancel *cancel)
{
    int saved = errno;
    if (!atomic_exchange(&cancel->set, true))
        eventfd_write(cancel->fd, 1);
    errno = saved;
}

int rt_cancel_wait(const struct rt_cancel *cancel, int fd, short events)
{
    struct pollfd fds[] = {{fd, events, 0}, {cancel ? cancel->fd : -1, POLLIN, 0}};
    while (poll(fds, 2, -1) < 0)
        if (errno != EINTR)
            return -errno;
    return fds[1].revents ? -ECANCELED : 0;
}
