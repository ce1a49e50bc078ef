/* The table of readers, and which card pcscd is shown in each. */
#include "ifd.h"

#include <signal.h>
#include <string.h>
#include <sys/param.h>

/*
 * pcscd also asks for presence before each power action, and takes those answers for no event. One
 * turn of its event loop has a wait and at most three questions, of which one counts.
 */
#define LOOKS_PER_TURN 4

static struct reader readers[MAX_READERS] = {
	[0 ... MAX_READERS - 1] = { .lock = PTHREAD_MUTEX_INITIALIZER,
				    .changed = PTHREAD_COND_INITIALIZER,
				    .answered = PTHREAD_COND_INITIALIZER },
};

static struct reader *reader_at(DWORD lun)
{
	return (lun & 0xffff) == 0 && lun >> 16 < MAX_READERS ? &readers[lun >> 16] : NULL;
}

struct reader *reader_find(DWORD lun)
{
	struct reader *r = reader_at(lun);
	return r && r->open ? r : NULL;
}

RESPONSECODE reader_open(DWORD lun, const struct device *device)
{
	struct reader *r = reader_at(lun);
	if (!r || r->open) {
		log_error("Cannot add reader 0x%lx: at most %d are possible, and all need the same LIBPATH",
			  lun, MAX_READERS);
		return IFD_COMMUNICATION_ERROR;
	}
	pthread_mutex_lock(&r->lock);
	r->device = *device;
	r->fd = -1;
	r->closing = r->woken = r->has_watcher = false;
	r->shown = r->watched = r->negotiated = r->absent_looks = 0;
	pthread_mutex_unlock(&r->lock);

	/* Signals are for pcscd's own threads. */
	sigset_t all, old;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	int error = pthread_create(&r->thread, NULL, relay_run, r);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	if (error)
		log_error("Cannot start a thread: %s", strerror(error));
	r->open = !error;
	return error ? IFD_COMMUNICATION_ERROR : IFD_SUCCESS;
}

void reader_close(struct reader *r)
{
	pthread_mutex_lock(&r->lock);
	r->closing = true;
	relay_drop(r, NULL);
	pthread_mutex_unlock(&r->lock);
	pthread_join(r->thread, NULL);
	r->open = false;
}

/* Brings what pcscd is shown up to date. Between two cards its event loop always sees none. */
static void look(struct reader *r)
{
	bool watching = !r->has_watcher || pthread_equal(r->watcher, pthread_self());
	if (r->shown && r->shown != r->card) {
		r->shown = 0;
		r->absent_looks = LOOKS_PER_TURN;
	}
	if (!r->absent_looks)
		r->shown = r->card;
	else if (watching)
		r->absent_looks--;
	if (watching)
		r->watched = r->shown;
}

bool reader_has_card(struct reader *r)
{
	pthread_mutex_lock(&r->lock);
	look(r);
	bool present = r->shown;
	pthread_mutex_unlock(&r->lock);
	return present;
}

void reader_wait(struct reader *r, int timeout_ms)
{
	int64_t deadline = now_ms() + MAX(timeout_ms, 0);
	pthread_mutex_lock(&r->lock);
	r->has_watcher = true;
	r->watcher = pthread_self();
	while (r->watched == r->card && !r->absent_looks && !r->woken && !r->closing)
		if (!wait_until(r, &r->changed, deadline))
			break;
	r->woken = false;
	look(r);
	pthread_mutex_unlock(&r->lock);
}

void reader_wake(struct reader *r)
{
	pthread_mutex_lock(&r->lock);
	r->woken = true;
	pthread_cond_broadcast(&r->changed);
	pthread_mutex_unlock(&r->lock);
}

/*
 * pcscd checks an application's handle before it takes the reader's mutex, and a whole swap can
 * come in between. But it sets the protocol anew for each card, which such a command has skipped.
 */
void reader_negotiated(struct reader *r)
{
	pthread_mutex_lock(&r->lock);
	/* If the card has just gone, this was for none that is still to come. */
	if (r->has_watcher)
		r->negotiated = r->shown ?: UINT64_MAX;
	pthread_mutex_unlock(&r->lock);
}

RESPONSECODE reader_atr(struct reader *r, UCHAR *out, DWORD *length)
{
	pthread_mutex_lock(&r->lock);
	DWORD size = r->card && r->card == r->shown ? r->insert.length : 0;
	RESPONSECODE result = copy_out(r->insert.payload, size, out, length);
	pthread_mutex_unlock(&r->lock);
	return result;
}
