/* libmicrohttpd, loaded only by --serve: linking it, with the TLS libraries behind it, would cost
 * every job more time than the rest of its start-up. Include this in place of <microhttpd.h>. */
#pragma once

#include <dlfcn.h>
#include <microhttpd.h>

/* Returns NULL once every function below can be called, or else the loader's complaint. */
const char *rt_http_library_load(void);

/* A look-up for each call is lost in the cost of a request, and needs no table to be passed. */
#define RT_HTTP_CALL(name, ...) ((__typeof__(&(name)))dlsym(RTLD_DEFAULT, #name))(__VA_ARGS__)

/* http_library.c lists the same functions. */
#define MHD_add_connection(...) RT_HTTP_CALL(MHD_add_connection, __VA_ARGS__)
#define MHD_add_response_header(...) RT_HTTP_CALL(MHD_add_response_header, __VA_ARGS__)
#define MHD_create_response_from_buffer(...)                                                       \
    RT_HTTP_CALL(MHD_create_response_from_buffer, __VA_ARGS__)
#define MHD_create_response_from_callback(...)                                                     \
    RT_HTTP_CALL(MHD_create_response_from_callback, __VA_ARGS__)
#define MHD_destroy_response(...) RT_HTTP_CALL(MHD_destroy_response, __VA_ARGS__)
#define MHD_get_connection_info(...) RT_HTTP_CALL(MHD_get_connection_info, __VA_ARGS__)
#define MHD_lookup_connection_value(...) RT_HTTP_CALL(MHD_lookup_connection_value, __VA_ARGS__)
#define MHD_lookup_connection_value_n(...) RT_HTTP_CALL(MHD_lookup_connection_value_n, __VA_ARGS__)
#define MHD_queue_response(...) RT_HTTP_CALL(MHD_queue_response, __VA_ARGS__)
#define MHD_set_connection_option(...) RT_HTTP_CALL(MHD_set_connection_option, __VA_ARGS__)
#define MHD_start_daemon(...) RT_HTTP_CALL(MHD_start_daemon, __VA_ARGS__)
#define MHD_stop_daemon(...) RT_HTTP_CALL(MHD_stop_daemon, __VA_ARGS__)
