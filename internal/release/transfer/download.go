package transfer

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/storage/store"
)

const (
	leadWorkers = 2
	maxHelpers  = 3
	// helpAbove is how much must be asked for before other peers are worth the risk of a silent one.
	helpAbove = 1 << 20
	// A helper whose reply takes longer than slowHelp only adds to a queue, and stops.
	slowHelp = time.Second
	// slowestScan is how many bytes of a blob a peer can read and cut into chunks in a second.
	slowestScan = 2 << 20
	listedSize  = 16 // of a chunk in a list, at most
)

// download is one attempt at one blob. The whole chunk list comes from the lead, so
// a wrong blob is the lead's fault, which ends the attempt.
// Helpers only send chunks; what one fails to send is asked of the lead.
type download struct {
	*fetch
	item   *item
	lead   *peer
	bits   chunkBits
	target store.Partial
	local  *localChunks
	placed atomic.Int64

	needed  chan []chunk
	started chan []chunk // holds what is left of the latest batch from needed, unless a worker is taking from it
	workers sync.WaitGroup
	fail    context.CancelCauseFunc

	asked      int // bytes
	nextHelper int
	helping    sync.Map // of *peer
	helpers    atomic.Int32
	trial      chan struct{} // a lock
}

func (f *fetch) fetchChunks(ctx context.Context, lead *peer, it *item) error {
	err := f.download(ctx, lead, it)
	if errors.Is(err, errCorrupt) {
		f.peers.askToVerify(ctx, lead, it.Hash)
		return fmt.Errorf("file %s: %w", it.Hash.Short(), err)
	}
	return err
}

func (f *fetch) download(ctx context.Context, lead *peer, it *item) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	d := &download{
		fetch: f, item: it, lead: lead, bits: bitsFor(it.Size),
		needed: make(chan []chunk), started: make(chan []chunk, 1), trial: make(chan struct{}, 1), fail: fail,
	}
	d.started <- nil
	page, err := d.page(ctx, 0)
	if err != nil {
		return err
	}
	d.target, err = openTarget(f.Store, it.Want)
	if errors.Is(err, store.ErrBusy) {
		return err
	} else if err != nil {
		return storeError{err}
	}
	defer d.target.Close()
	d.local = &localChunks{source: f.Store, want: it.Want, bits: d.bits}
	defer d.local.close()

	for range leadWorkers {
		d.workers.Go(func() { d.work(ctx) })
	}
	if err := d.walk(ctx, page); err != nil {
		fail(err)
	}
	close(d.needed)
	d.workers.Wait()
	if err := context.Cause(ctx); err != nil {
		return err
	}
	if err := d.target.Finish(); errors.Is(err, store.ErrDamaged) {
		return corrupt("its list of chunks was not that of the file")
	} else if err != nil {
		return storeError{err}
	}
	return nil
}

func (d *download) page(ctx context.Context, offset int64) ([]chunk, error) {
	request := appendNumbers(newRequest(opList, d.item.Hash), int64(d.bits), offset)
	span := min(d.item.Size-offset, pageSpan)
	reply, err := d.peers.askAbout(ctx, d.lead, query{
		request: request, size: listedSize * int(span>>d.bits), work: time.Duration(span/slowestScan) * time.Second,
	})
	if err != nil {
		return nil, err
	}
	return parsePage(reply, offset, d.item.Size, d.bits)
}

// walk goes through the list a page at a time, and asks for the next page meanwhile.
func (d *download) walk(ctx context.Context, first []chunk) error {
	pages := make(chan []chunk, 1)
	pages <- first
	d.workers.Go(func() {
		defer close(pages)
		for offset := first[len(first)-1].end(); offset < d.item.Size; {
			page, err := d.page(ctx, offset)
			if err == nil {
				err = send(ctx, pages, page)
			}
			if err != nil {
				d.fail(err)
				return
			}
			offset = page[len(page)-1].end()
		}
	})
	buffer := make([]byte, d.bits.largest())
	for page := range pages {
		if err := d.place(ctx, page, buffer); err != nil {
			return err
		}
	}
	return nil
}

func send(ctx context.Context, to chan<- []chunk, chunks []chunk) error {
	select {
	case to <- chunks:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// place fills in the chunks that this node has, and passes the others to the workers.
func (d *download) place(ctx context.Context, page []chunk, buffer []byte) error {
	var batch []chunk
	size, helped := 0, false
	flush := func() error {
		d.asked += size
		if d.asked > helpAbove && !helped {
			helped = true
			d.addHelpers(ctx)
		}
		full := batch
		batch, size = nil, 0
		return send(ctx, d.needed, full)
	}
	for _, c := range page {
		found, err := d.reuse(ctx, c, buffer[:c.length])
		if err == nil && !found && size+c.length > maxRequestSize {
			err = flush()
		}
		if err != nil {
			return err
		}
		if !found {
			batch, size = append(batch, c), size+c.length
		}
	}
	if len(batch) == 0 {
		return nil
	}
	return flush()
}

// reuse looks for a chunk in what an earlier attempt left, and then in similar blobs.
func (d *download) reuse(ctx context.Context, c chunk, data []byte) (found bool, err error) {
	if err := context.Cause(ctx); err != nil {
		return false, err
	}
	if n, _ := d.target.ReadAt(data, c.offset); n == len(data) && idOf(data) == c.id {
		d.report(d.item, d.placed.Add(int64(c.length)))
		return true, nil
	}
	if !d.local.read(ctx, c.id, data) {
		return false, nil
	}
	return true, d.write(c, data)
}

func (d *download) write(c chunk, data []byte) error {
	if _, err := d.target.WriteAt(data, c.offset); err != nil {
		return storeError{err}
	}
	d.report(d.item, d.placed.Add(int64(c.length)))
	return nil
}

// addHelpers starts helpers, up to maxHelpers. It goes round the peers, so one that lacked the blob is asked again later.
func (d *download) addHelpers(ctx context.Context) {
	candidates := d.peers.faultless(d.lead)
	for range candidates {
		if d.helpers.Load() >= maxHelpers {
			return
		}
		helper := candidates[d.nextHelper%len(candidates)]
		d.nextHelper++
		if _, busy := d.helping.LoadOrStore(helper, true); busy {
			continue
		}
		d.helpers.Add(1)
		d.workers.Go(func() {
			d.help(ctx, helper)
			d.helping.Delete(helper)
			d.helpers.Add(-1)
		})
	}
}

// batchesFor yields needed chunks, as many at a time as suit a peer, until there are no more.
func (d *download) batchesFor(p *peer) iter.Seq[[]chunk] {
	return func(yield func([]chunk) bool) {
		for {
			rest := <-d.started
			if len(rest) == 0 {
				rest = <-d.needed
			}
			count := fitting(rest, d.peers.requestSize(p), func(c chunk) int { return c.length })
			d.started <- rest[count:]
			if count == 0 || !yield(rest[:count]) {
				return
			}
		}
	}
}

func (d *download) work(ctx context.Context) {
	for batch := range d.batchesFor(d.lead) {
		if err := d.receive(ctx, d.lead, batch); err != nil {
			d.fail(err)
			return
		}
	}
}

func (d *download) help(ctx context.Context, helper *peer) {
	// Helpers are tried one at a time, since all of them may be beyond the same thin link.
	d.trial <- struct{}{}
	endTrial := sync.OnceFunc(func() { <-d.trial })
	defer endTrial()
	for batch := range d.batchesFor(helper) {
		began := d.Clock.Now()
		err := d.receive(ctx, helper, batch)
		endTrial()
		if err == nil && d.Clock.Now().Sub(began) > slowHelp {
			return
		}
		if err == nil {
			continue
		}
		if ctx.Err() == nil && !errors.As(err, new(storeError)) {
			if !errors.Is(err, errLacking) {
				d.peers.noteFault(helper, fmt.Errorf("file %s: %w", d.item.Hash.Short(), err))
			}
			err = d.receive(ctx, d.lead, batch)
		}
		if err != nil {
			d.fail(err)
		}
		return
	}
}

// receive asks a peer for chunks, and writes them if all are right.
func (d *download) receive(ctx context.Context, from *peer, batch []chunk) error {
	request, size := newRequest(opRead, d.item.Hash), int64(0)
	for i := 0; i < len(batch); {
		start := batch[i].offset
		for i++; i < len(batch) && batch[i].offset == batch[i-1].end(); {
			i++
		}
		request = appendNumbers(request, start, batch[i-1].end()-start)
		size += batch[i-1].end() - start
	}
	reply, err := d.peers.askAbout(ctx, from, query{request: request, size: int(size)})
	if err != nil {
		return err
	}
	if int64(len(reply)) != size {
		return corrupt("%d bytes came in place of %d", len(reply), size)
	}
	rest := reply
	for _, c := range batch {
		if idOf(rest[:c.length]) != c.id {
			return corrupt("the chunk at %d does not match its hash", c.offset)
		}
		rest = rest[c.length:]
	}
	for _, c := range batch {
		if err := d.write(c, reply[:c.length]); err != nil {
			return err
		}
		reply = reply[c.length:]
	}
	return nil
}
