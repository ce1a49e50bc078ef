#include "supervisor.h"

#include "clock.h"
#include "helper.h"
#include "log.h"

#include <signal.h>
#include <string.h>
#include <sys/param.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIN_RESTART_MS (SECOND_MS / 10)
#define MAX_RESTART_MS (2 * SECOND_MS)
/* For a helper that does not even get ready. */
#define MAX_RETRY_MS (10 * SECOND_MS)
/* For a helper that refuses. It logs each time, and only a person can mend the cause. */
#define MAX_REFUSED_MS (60 * SECOND_MS)
#define UNPACK_MS (30 * SECOND_MS)

/*
 * The executable unpacks 100 MB at its first start. So one reader leads, and the others wait until
 * its helper is ready or has failed, rather than each unpack a copy.
 */
static struct supervisor *_Atomic leader;

/* Sleeps. Returns false if the reader is closing. */
static bool rest(struct relay *r, int ms)
{
	pthread_mutex_lock(&r->lock);
	for (int64_t end = now_ms() + ms; !r->closing && wait_until(&r->changed, &r->lock, end);)
		continue;
	bool closing = r->closing;
	pthread_mutex_unlock(&r->lock);
	return !closing;
}

static bool has_started(struct supervisor *s)
{
	pthread_mutex_lock(&s->relay->lock);
	bool started = s->relay->ready || s->first_try_over || s->relay->closing;
	pthread_mutex_unlock(&s->relay->lock);
	return started;
}

static void await_leader(struct supervisor *s)
{
	int64_t deadline = now_ms() + UNPACK_MS;
	while (leader != s && !has_started(leader) && now_ms() < deadline && rest(s->relay, 10))
		continue;
}

static enum relay_end serve(struct relay *r, int fd)
{
	pthread_mutex_lock(&r->lock);
	enum relay_end end = relay_serve(r, fd);
	pthread_mutex_unlock(&r->lock);
	close(fd);
	return end;
}

static enum relay_end serve_child(struct relay *r)
{
	pid_t pid;
	int fd = helper_spawn(&pid);
	if (fd < 0)
		return RELAY_NEVER_READY;
	enum relay_end end = serve(r, fd);
	int status = helper_reap(pid);
	if (status && end != RELAY_REFUSED)
		log_error("Client %u:%u: the helper %s %d", r->device.client_id, r->device.client_slot,
			  WIFSIGNALED(status) ? "ended by signal" : "exited with status",
			  WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
	return end;
}

/*
 * Gets one helper and serves it to its end. Where the socket unit is set up, a child never takes
 * the service's place, however that fails: the child could lack the service's --identity, and would
 * then dial in the clear.
 */
static enum relay_end try_once(struct relay *r)
{
	int fd = helper_connect();
	if (fd >= 0)
		return serve(r, fd);
	return rest(r, 0) && helper_can_spawn() ? serve_child(r) : RELAY_NEVER_READY;
}

static void *run(void *supervisor)
{
	static const int max_delay_ms[] = {
		[RELAY_NEVER_READY] = MAX_RETRY_MS,
		[RELAY_REFUSED] = MAX_REFUSED_MS,
		[RELAY_WAS_READY] = MAX_RESTART_MS,
	};
	struct supervisor *s = supervisor;
	struct relay *r = s->relay;
	await_leader(s);
	for (int delay = 0; rest(r, delay);) {
		int64_t start = now_ms();
		enum relay_end end = try_once(r);
		pthread_mutex_lock(&r->lock);
		s->first_try_over = true;
		pthread_cond_broadcast(&r->changed);
		pthread_mutex_unlock(&r->lock);
		if (end == RELAY_WAS_READY && now_ms() - start > MAX_RETRY_MS)
			delay = 0;
		delay = MIN(MAX(2 * delay, MIN_RESTART_MS), max_delay_ms[end]);
	}
	return NULL;
}

bool supervisor_start(struct supervisor *s, struct relay *relay)
{
	pthread_mutex_lock(&relay->lock);
	s->relay = relay;
	s->first_try_over = false;
	pthread_mutex_unlock(&relay->lock);
	if (!leader)
		leader = s;

	/* The thread inherits a full mask, so that signals go to pcscd's own threads. */
	sigset_t all, old;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	int error = pthread_create(&s->thread, NULL, run, s);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	if (error)
		log_error("Cannot start a thread: %s", strerror(error));
	return !error;
}

void supervisor_stop(struct supervisor *s)
{
	pthread_mutex_lock(&s->relay->lock);
	s->relay->closing = true;
	relay_drop(s->relay, NULL);
	pthread_mutex_unlock(&s->relay->lock);
	pthread_join(s->thread, NULL);
}
