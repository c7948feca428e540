#include "cli/serve/http_library.h"

#include "io/base/util.h"

const char *rt_http_library_load(void)
{
    static const char *const functions[] = {
        "MHD_add_connection",
        "MHD_add_response_header",
        "MHD_create_response_from_buffer",
        "MHD_create_response_from_callback",
        "MHD_destroy_response",
        "MHD_get_connection_info",
        "MHD_lookup_connection_value",
        "MHD_lookup_connection_value_n",
        "MHD_queue_response",
        "MHD_set_connection_option",
        "MHD_start_daemon",
        "MHD_stop_daemon",
    };
    void *library = dlopen("libmicrohttpd.so.12", RTLD_NOW | RTLD_GLOBAL);
    if (!library)
        return dlerror();
    for (size_t i = 0; i < RT_COUNT(functions); i++)
        if (!dlsym(library, functions[i]))
            return dlerror();
    return NULL;
}
