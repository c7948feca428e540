/* A stream over a source that is read in order: a pipe, a device or a decompressor.
 *
 * Its thread goes from one empty chunk to the next without the job's help, so the source keeps
 * flowing while the job is busy. It is not a pool thread, since it may block for ever. */
#include <errno.h>
#include <stdlib.h>

#include "core/archive/stream.h"
#include "io/base/thread.h"

struct serial_stream {
    struct rt_stream stream;
    struct rt_chunk_queue queue; /* with the thread or back from it, in order */
    pthread_t thread;
    bool started;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct rt_task_queue empty;
    uint64_t wanted;
    const struct rt_chunk *awaited; /* by the job's thread */
    bool halted;
};

/* Returns NULL when the stream has been halted and every chunk is back. */
static struct rt_chunk *await_empty(struct serial_stream *serial, uint64_t *wanted)
{
    pthread_mutex_lock(&serial->lock);
    while (!serial->empty.len && !serial->halted)
        pthread_cond_wait(&serial->changed, &serial->lock);
    struct rt_task *task = rt_task_pop(&serial->empty);
    *wanted = serial->wanted;
    pthread_mutex_unlock(&serial->lock);
    return task ? RT_OWNER(task, struct rt_chunk, task) : NULL;
}

/* A shared pipe gives up what follows the archive only for a reader that needs more. Returns false
 * if the stream has been halted. */
static bool await_need(struct serial_stream *serial, const struct rt_chunk *chunk)
{
    pthread_mutex_lock(&serial->lock);
    while (serial->awaited != chunk && !serial->halted)
        pthread_cond_wait(&serial->changed, &serial->lock);
    bool needed = !serial->halted;
    pthread_mutex_unlock(&serial->lock);
    return needed;
}

static void fill(struct rt_chunk *chunk, uint64_t wanted)
{
    const struct rt_stream *stream = chunk->stream;
    struct rt_source *source = stream->source;
    int64_t result = 0;
    if (source->ops->seek && wanted > chunk->offset + stream->chunk_count * stream->chunk_size &&
        (result = rt_source_seek(source, wanted)) >= 0)
        chunk->offset = (uint64_t)result;
    /* Whole blocks, so that a header lies in one chunk. */
    while (result >= 0 && (!chunk->len || chunk->len % RT_BLOCK) &&
           stream->chunk_size - chunk->len >= source->read_size) {
        result = rt_source_read(source, chunk->data + chunk->len, stream->chunk_size - chunk->len);
        if (result == -EAGAIN && source->ops->share && !source->insists) {
            if (chunk->len)
                return;
            source->insists =
                await_need(RT_OWNER(chunk->stream, struct serial_stream, stream), chunk);
            result = source->insists ? 0 : -ECANCELED;
            continue;
        }
        if (result <= 0) {
            chunk->last = true;
            break;
        }
        chunk->len += (size_t)result;
    }
    if (result < 0) {
        chunk->lost = result == RT_SOURCE_GAP ? source->gap : 0;
        chunk->last = !chunk->lost;
        chunk->error = (int)result;
    }
}

static void *run(void *argument)
{
    rt_thread_name("rt-source");
    struct serial_stream *serial = argument;
    uint64_t offset = 0, wanted;
    bool ended = false;
    struct rt_chunk *chunk;
    while ((chunk = await_empty(serial, &wanted))) {
        chunk->offset = offset;
        if (!ended)
            fill(chunk, wanted);
        rt_chunk_hash(chunk, chunk->len);
        ended |= chunk->last;
        offset = chunk->offset + chunk->len + chunk->lost;
        rt_chunk_filled(chunk);
    }
    return NULL;
}

static void lend_stock(struct rt_stream *stream)
{
    struct serial_stream *serial = RT_OWNER(stream, struct serial_stream, stream);
    pthread_mutex_lock(&serial->lock);
    struct rt_chunk *chunk;
    while (!serial->halted && (chunk = rt_stream_take(stream))) {
        rt_chunk_start(chunk);
        rt_chunk_push(&serial->queue, chunk);
        rt_task_push(&serial->empty, &chunk->task);
        pthread_cond_signal(&serial->changed);
    }
    pthread_mutex_unlock(&serial->lock);
}

static void want(struct serial_stream *serial, uint64_t offset, const struct rt_chunk *awaited)
{
    pthread_mutex_lock(&serial->lock);
    serial->wanted = offset;
    if (awaited && awaited != serial->awaited)
        pthread_cond_signal(&serial->changed);
    serial->awaited = awaited;
    pthread_mutex_unlock(&serial->lock);
}

static struct rt_chunk *next_chunk(struct rt_stream *stream, uint64_t wanted)
{
    struct serial_stream *serial = RT_OWNER(stream, struct serial_stream, stream);
    want(serial, wanted, NULL);
    lend_stock(stream);
    while (!rt_job_stopped(stream->job)) {
        if (serial->queue.head && !serial->queue.head->filling) {
            want(serial, wanted, NULL);
            return rt_chunk_pop(&serial->queue);
        }
        want(serial, wanted, serial->queue.head);
        rt_stream_wait(stream, &serial->queue);
    }
    return NULL;
}

static void halt(struct rt_stream *stream)
{
    struct serial_stream *serial = RT_OWNER(stream, struct serial_stream, stream);
    pthread_mutex_lock(&serial->lock);
    serial->halted = true;
    pthread_cond_signal(&serial->changed);
    pthread_mutex_unlock(&serial->lock);
    if (serial->started)
        pthread_join(serial->thread, NULL);
}

static void free_stream(struct rt_stream *stream)
{
    struct serial_stream *serial = RT_OWNER(stream, struct serial_stream, stream);
    pthread_cond_destroy(&serial->changed);
    pthread_mutex_destroy(&serial->lock);
    free(serial);
}

static const struct rt_stream_ops serial_ops = {next_chunk, lend_stock, halt, free_stream};

int rt_stream_open_serial(struct rt_stream **out, struct rt_job *job, struct rt_source *source)
{
    struct serial_stream *serial = calloc(1, sizeof *serial);
    if (!serial)
        return -ENOMEM;
    serial->stream = (struct rt_stream){.ops = &serial_ops, .job = job, .source = source};
    pthread_mutex_init(&serial->lock, NULL);
    pthread_cond_init(&serial->changed, NULL);
    *out = &serial->stream;
    int result = rt_stream_make_stock(&serial->stream, source->read_size, UINT64_MAX);
    if (result < 0)
        return result;
    result = rt_thread_start(&serial->thread, run, serial);
    serial->started = result == 0;
    return result < 0 ? rt_source_fail(source, result, "Cannot start a thread") : 0;
}
