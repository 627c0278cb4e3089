// What the server sends. No script loads this file; it is for editors and tsc.

/**
 * @typedef {object} Fleet
 * @property {string} name
 * @property {string} role
 * @property {boolean} may_publish
 * @property {string} app the one to show first
 * @property {boolean} cut_off
 * @property {Warning[]} [warnings] about the machine that serves the page
 */

/**
 * @typedef {object} FleetNode
 * @property {string} id
 * @property {string} name
 * @property {string} app
 * @property {string} state
 * @property {string} version
 * @property {string} hash
 * @property {string} pending
 * @property {string} reason
 * @property {string} error
 * @property {number} errors
 * @property {number} held
 * @property {number} queued
 * @property {number} dead
 * @property {number} dead_letters
 * @property {boolean} probation
 * @property {number} swaps
 * @property {number} pause
 * @property {number} [wave]
 * @property {boolean} [pinned]
 * @property {Record<string, string>} [tags]
 * @property {string} [stage]
 * @property {number} [fetched]
 * @property {number} [size]
 * @property {string} [notice]
 * @property {string} [traceback]
 * @property {string[]} [exports]
 * @property {string[]} [addrs]
 * @property {string[]} [links]
 * @property {string} [last_seen]
 * @property {{version: string, os: string, arch: string}} [runtime]
 * @property {{version?: string, stage: string, reason?: string}} [upgrade]
 * @property {Machine} [machine]
 * @property {Warning[]} [warnings]
 */

/** @typedef {{uptime?: number, memory?: number, disk_free?: number, disk_size?: number, clock_offset?: number, temperature?: number}} Machine */
/** @typedef {Machine & {at: string}} Sample */
/** @typedef {{kind: string, what: string, advice: string}} Warning */

/** @typedef {{name: string, history: Release[], progress?: Progress}} App */
/** @typedef {{version: string, hash: string, kind: string, by: string, at: string, current: boolean, rolled_back: boolean}} Release */
/** @typedef {{key: string, value: string, secret: boolean, by: string, node?: string, nodes?: string[], lacking?: string[]}} Setting */
/** @typedef {{reached: string[], away: string[], too_old: string[], unsaved?: string[], overriding?: string[]}} Delivery */

/**
 * @typedef {object} Progress of a canary, or of waves
 * @property {number} wave
 * @property {number} waves
 * @property {boolean} halted
 * @property {string} reason
 * @property {string} advice
 * @property {string} [canary]
 * @property {string[][]} nodes the ids in each wave
 * @property {string[]} awaited
 * @property {string[]} failed
 */

/**
 * @typedef {object} Line
 * @property {number} serial
 * @property {string} time
 * @property {string} id
 * @property {string} node
 * @property {string} level
 * @property {string} source
 * @property {string} message
 * @property {Record<string, string>} [fields]
 * @property {string} [traceback]
 * @property {number} [count]
 */

/** @typedef {{state: string, method: string, from: string, to: string, reason: string, count: number, args: string}} MessageGroup */

export {};
