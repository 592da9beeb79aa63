// Package collection holds hashes, sets and sorted sets. Each is packed into the bytes of its keyspace
// entry, in the form that RDB files hold, until it outgrows its Limits. From then on it is an Object.
//
// A Hash, Set or SortedSet is a view of a keyspace.Value that hides which of the two it is. An empty Value
// gives an empty collection. A change works in the memory of the Value's Bytes, which must then be the caller's
// own, and the caller stores the new Value afterwards. What a view returns is valid until the next change.
package collection

import (
	"errors"
	"math/rand/v2"

	"github.com/redoubt-db/redoubt/server/internal/keyspace"
	"github.com/redoubt-db/redoubt/server/internal/listpack"
	"github.com/redoubt-db/redoubt/server/internal/members"
)

// Element is a member, field or value. An integer may come as a number or as its text.
type Element = listpack.Element

// Limits say how large a collection may be and still be packed.
type Limits struct {
	Entries int
	// ElementBytes does not apply to sets.
	ElementBytes int
}

// ErrRepeated refuses stored data that has one member or field twice.
var ErrRepeated = errors.New("a member or field is repeated")

// ValueOf returns what an entry holds, which is nothing if it does not exist.
func ValueOf(entry keyspace.Entry) keyspace.Value {
	if !entry.Exists() {
		return keyspace.Value{}
	}
	return keyspace.Value{Type: entry.Type(), Encoding: entry.Encoding(), Bytes: entry.Bytes(), Object: entry.Object()}
}

// TableOf returns the members of a large collection, and nil for any other entry.
func TableOf(entry keyspace.Entry) *members.Table {
	if !entry.Exists() {
		return nil
	}
	return tableOf(entry.Object())
}

func tableOf(object keyspace.Object) *members.Table {
	switch large := object.(type) {
	case *members.Table:
		return large
	case *ranking:
		return &large.table
	}
	return nil
}

func (l Limits) admit(packed pairs, element []byte) bool {
	return len(element) <= l.ElementBytes && len(packed)+len(element) <= listpack.MaxBytes
}

// sampleIndexes is members.Table.Sample for the numbers below length.
func sampleIndexes(length, count int, distinct bool, yield func(index int) bool) {
	if !distinct || count == 1 {
		for ; count > 0 && yield(rand.IntN(length)); count-- {
		}
		return
	}
	choice := members.Choice{Wanted: count, Left: length}
	for index := 0; choice.Wanted > 0; index++ {
		if choice.Next() && !yield(index) {
			return
		}
	}
}
