/* Puts the answer that an exchange describes on its connection. */
#pragma once

#include "cli/serve/exchange.h"

#define RT_RETRY_AFTER "1" /* seconds */

/* An exchange with no status has lost its client. */
enum MHD_Result rt_respond(struct rt_exchange *exchange);
/* The same with a short text for a body. */
enum MHD_Result rt_respond_with_text(struct rt_exchange *exchange, const struct rt_buf *text);
