// Package command holds the command table and what a handler is given.
//
// The table is the only place that knows a command's arity, flags, key positions and ACL
// categories. A handler gets a Call, never the server, and reads top to bottom:
// parse, look up, change, record, reply. Handlers run one at a time, under the executor's lock.
package command

import "strings"

// Handler runs one command. It writes exactly one reply, or none if it calls Call.Block.
type Handler func(*Call)

// Group is the section of the documentation that a command belongs to.
type Group string

// The groups of COMMAND DOCS.
const (
	GroupGeneric      Group = "generic"
	GroupString       Group = "string"
	GroupList         Group = "list"
	GroupSet          Group = "set"
	GroupSortedSet    Group = "sorted-set"
	GroupHash         Group = "hash"
	GroupPubSub       Group = "pubsub"
	GroupTransactions Group = "transactions"
	GroupConnection   Group = "connection"
	GroupServer       Group = "server"
	GroupScripting    Group = "scripting"
	GroupHyperLogLog  Group = "hyperloglog"
	GroupCluster      Group = "cluster"
	GroupGeo          Group = "geo"
	GroupStream       Group = "stream"
	GroupBitmap       Group = "bitmap"
)

// Spec describes one command or subcommand.
type Spec struct {
	// Name is in lower case. A subcommand gives only its own word.
	Name string
	// Arity counts the arguments with the command's name, and the subcommand's. -N means at least N.
	Arity int
	Flags Flags
	// Categories need only hold those that neither Flags nor the Family imply.
	Categories Categories
	Keys       KeySpecs
	// FindKeys, if set, appends the keys of a command whose Keys cannot describe them exactly.
	// It must cope with any arguments that pass the arity check.
	FindKeys func(found []KeyRef, args [][]byte) []KeyRef
	// FirstMember, unless 0, is the usual position of a member or field that is looked up in the first key.
	// It is only a hint for prefetching.
	FirstMember int
	// Tips are COMMAND's hints for clients and proxies, separated by spaces.
	Tips  string
	Group Group
	// Syntax shows a subcommand's arguments in HELP, such as "<key> [COUNT <count>]".
	Syntax  string
	Summary string
	// Subcommands are chosen by the second argument. NewTable adds HELP unless it is among them.
	Subcommands []Spec
	// Run may be nil only beside Subcommands.
	Run Handler

	// The rest is filled in by NewTable.

	// FullName is the name in errors, statistics and ACL rules: "get", "object|freq".
	FullName string
	// Parent is the command that a subcommand belongs to.
	Parent *Spec
	// Index is the position in Table.All, for arrays of statistics and ACL bitmaps.
	Index int
	// FirstKey is the position of a key that is known without parsing, or 0. It may lie past
	// the end of a call's arguments if that key is optional.
	FirstKey int

	subcommands nameIndex
}

// Family gives specs, and their subcommands, a group and the ACL categories that they share.
func Family(group Group, categories Categories, specs []Spec) []Spec {
	for i := range specs {
		spec := &specs[i]
		spec.Group = group
		spec.Categories |= categories
		Family(group, categories, spec.Subcommands)
	}
	return specs
}

// Accepts reports whether the arity allows this many arguments.
func (s *Spec) Accepts(count int) bool {
	return count == s.Arity || (s.Arity < 0 && count >= -s.Arity)
}

// ArityError is the error text for a wrong number of arguments.
func (s *Spec) ArityError() string {
	return "ERR wrong number of arguments for '" + s.FullName + "' command"
}

// Subcommand finds a subcommand by its own word, in any letter case. It returns nil if there is none.
func (s *Spec) Subcommand(name []byte) *Spec {
	return s.subcommands.find(name)
}

// helpSpec makes the HELP subcommand of parent.
func helpSpec(parent *Spec) Spec {
	return Spec{
		Name: "help", Arity: 2, Flags: Loading | Stale, Categories: parent.Categories,
		Group: parent.Group, Run: help, Summary: "Show this list.",
	}
}

func help(call *Call) {
	call.ReplyHelp(call.Spec.Parent.Name, call.Spec.Parent.Subcommands)
}

// ReplyHelp replies with the list of a command's subcommands.
func (c *Call) ReplyHelp(name string, subcommands []Spec) {
	c.Reply.Array(1 + 2*len(subcommands))
	c.Reply.Simple(strings.ToUpper(name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for i := range subcommands {
		sub := &subcommands[i]
		c.Reply.Simple(strings.TrimSpace(strings.ToUpper(sub.Name) + " " + sub.Syntax))
		c.Reply.Simple("    " + sub.Summary)
	}
}
