// Package braid joins, merges and moves tables between files and sites. It has no code of its own.
//
// Package job runs a whole job, with the inputs and outputs of package connector.
// Below it, package fabric moves streams between processes, and package join joins them.
package braid
