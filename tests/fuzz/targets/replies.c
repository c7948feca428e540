/* What comes from another host. Input: all that rmt says, which also serves as the header of an
 * HTTP reply, and as the URL of a redirect. Nothing is sent anywhere, and no program is run. */
#include <sys/mtio.h>
#include <sys/socket.h>

#include "io/base/child.h"
#include "io/base/fd.h"
#include "io/store/tape_device.h"
#include "tests/fuzz/harness.h"

#ifdef RINGTAR_HAVE_WEB
/* Only libcurl calls the header's parser, so it has no name outside its file. */
#include "io/web/http.c" // NOLINT(bugprone-suspicious-include)

static void check_url(struct rt_http *http, struct rt_cursor input)
{
    char *text = strndup(input.at, left(input));
    struct rt_url url = {0};
    if (text && rt_url_parse(http, text, &url) == 0)
        CHECK(*url.path == '/' && (!*url.query || *url.query == '?') &&
              !strpbrk(url.origin, "\r\n") && !strpbrk(url.path, "\r\n"));
    rt_url_free(&url);
    free(text);
}

static void check_http(struct rt_cursor input)
{
    static struct rt_http *http;
    CHECK(http || rt_http_new(&http, 1) == 0);
    check_url(http, input);
    struct rt_http_reply reply = {0};
    struct exchange exchange = {.http = http, .reply = &reply};
    clear_reply(&reply);
    while (left(input)) {
        struct rt_cursor line = take_until(&input, "\n");
        /* libcurl promises no NUL behind a line. */
        char *data = exact_copy(line);
        CHECK(on_header(data, 1, left(line), &exchange) == left(line));
        free(data);
    }
    CHECK(reply.total <= INT64_MAX || reply.total == RT_HTTP_UNKNOWN);
    CHECK(reply.offset <= INT64_MAX || reply.offset == RT_HTTP_UNKNOWN);
    CHECK(!strpbrk(reply.etag, "\r\n") && !strpbrk(reply.region, "\r\n"));
    rt_http_reply_free(&reply);
}
#endif

static struct rt_cursor said;
static int far_end = -1;

int __wrap_rt_child_start(struct rt_child *child, const struct rt_child_options *options,
                          struct rt_buf *why)
{
    (void)child, (void)why;
    far_end = rt_dup(options->out);
    CHECK(send(far_end, said.at, left(said), 0) == (ssize_t)left(said));
    return shutdown(far_end, SHUT_WR);
}

int __wrap_rt_child_wait(struct rt_child *child, const struct rt_cancel *cancel, struct rt_buf *why)
{
    (void)child, (void)cancel, (void)why;
    return 0;
}

static void check_rmt(struct rt_cursor input)
{
    struct rt_device_options options = {
        .where = {.path = "host:tape", .remote = &(struct rt_remote_options){.shell = "false"}}};
    struct rt_device *device = NULL;
    struct mtget status;
    char block[16] = "";
    said = input;
    if (rt_remote_device_open(&device, &options) == 0) {
        CHECK(device->ops->status(device, &status) <= 0);
        CHECK(device->ops->read(device, block, sizeof block) <= (ssize_t)sizeof block);
        CHECK(device->ops->write(device, block, sizeof block) <= (ssize_t)sizeof block);
        int result = device->ops->control(device, MTFSF, 1);
        CHECK(result <= 0 && (result != -RT_EEXPLAINED || device->why.len));
    }
    rt_device_free(device);
    rt_close(&far_end);
}

void fuzz(struct rt_cursor input)
{
    check_rmt(input);
#ifdef RINGTAR_HAVE_WEB
    check_http(input);
#endif
}
