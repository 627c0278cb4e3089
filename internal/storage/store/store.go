// Package store keeps one node's durable data: records, marks and blobs.
// Open keeps them on disk, and NewMemory in memory, with faults on demand.
package store

import (
	"errors"
	"io"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	// SmallBlob is the largest size that PutBlob is meant for.
	SmallBlob = 256 << 10
	// MaxMark is the largest value of a mark. With its framing it fits one block of a disk.
	MaxMark = 4000

	maxKey     = 4096
	maxPending = 4 << 20
)

var (
	// ErrNotFound means that the store has no such blob.
	ErrNotFound = errors.New("not in the store")
	// ErrDamaged means that data does not match its hash or checksum.
	ErrDamaged = errors.New("damaged")
	// ErrBusy means that a partial blob is open already.
	ErrBusy = errors.New("being written already")
	// ErrNewerFormat means that a later release wrote the store.
	ErrNewerFormat = errors.New("written by a newer luat-go")
	// ErrClosed is the error of a store after Close.
	ErrClosed = errors.New("the store is closed")
)

// Store is one node's durable data. It is safe for concurrent use. It keeps no
// slice that it is given, and every slice that it returns is the caller's.
type Store interface {
	Blobs

	// Get returns nil, and no error, if the key is absent.
	Get(key string) ([]byte, error)
	// Verify is Get without holding the value in memory, or holding up a commit.
	Verify(key string) error
	// Keys returns the keys that start with prefix, in order.
	Keys(prefix string) ([]string, error)
	// Commit makes all the changes durable, or none, along with the blobs that wait.
	// A nil value deletes its key. A key is 1 to 4096 bytes long.
	Commit(changes map[string][]byte) error
	// Write is Commit without the sync. The changes outlast the process, and after the next Commit a power cut.
	Write(changes map[string][]byte) error

	// Mark sets a tiny value, which outlasts the process, and with sync a power cut.
	// It works on a full disk if the mark was ever set. An empty value clears the mark.
	Mark(name string, value []byte, sync bool) error
	// ReadMark returns nil if the mark is absent, cleared or torn.
	ReadMark(name string) []byte

	// AllowOverflow lets up to so many bytes of blobs stay in memory when the disk refuses them. No Commit saves those.
	AllowOverflow(bytes int64)
	// Overflow returns how many do, and Drain moves them to the disk.
	Overflow() int64
	Drain() error

	// Lost reports whether opening found damage, and so lost records.
	Lost() bool
	// Notice tells of the last such loss, in this run or an earlier one, until Dismiss. Otherwise it is empty.
	Notice() string
	Dismiss() error
	// Close saves the blobs that wait for a Commit, and releases the store.
	Close() error
}

// Blobs are contents by hash.
type Blobs interface {
	Has(h blob.Hash) bool
	// OpenBlob returns the blob and its size, unverified, or ErrNotFound.
	OpenBlob(h blob.Hash) (io.ReadSeekCloser, int64, error)
	// ReadBlob returns the verified blob. A damaged one is removed, and reported as ErrDamaged.
	ReadBlob(h blob.Hash) ([]byte, error)
	// VerifyBlob is ReadBlob without holding the blob in memory.
	VerifyBlob(h blob.Hash) error
	// PutBlob adds a small blob. It can be used at once, even on a full disk, and is
	// durable after the next Commit.
	PutBlob(data []byte) blob.Hash
	// Import adds a blob of any size, or returns ErrDamaged if its hash is not h. A small
	// one is durable after the next Commit. Unlike PutBlob, Import fails rather than let
	// more than a few MiB wait in memory, so it is the way to add many.
	Import(h blob.Hash, content io.Reader) error
	// Partial opens an unfinished blob, with whatever was written to it before, or returns ErrBusy.
	Partial(h blob.Hash) (Partial, error)
	// Prune removes the blobs, the closed partials and the checkouts whose hash keep refuses.
	Prune(keep func(blob.Hash) bool) error
	// Checkout returns a real, read-only file with the content of h. Its path ends in the
	// given slash-separated one, and is the same in every release that has that file.
	Checkout(path string, h blob.Hash, executable bool) (string, error)
	// CheckoutTree is Checkout for one or more files that lie beside each other. It returns the folder
	// at which their paths start. tree is a hash of the list, and the one by which Prune knows the folder.
	CheckoutTree(tree blob.Hash, files []TreeFile) (string, error)
}

// Partial is a blob being written, in any order and from several goroutines.
// What a crash leaves of it must be checked before it is used.
type Partial interface {
	io.ReaderAt
	io.WriterAt
	// Finish closes the partial and makes it a durable blob. If the hash is wrong,
	// it throws the content away and returns ErrDamaged.
	Finish() error
	// Close keeps the content for later. After Finish or Close it does nothing.
	Close() error
}
