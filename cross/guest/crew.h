#include "workers.h" /* # ALIAS: delete this file */
#define crew_now now_us /* # ALIAS */
#define crew_barrier workers_barrier /* # ALIAS */
#define crew_run workers_run /* # ALIAS */
