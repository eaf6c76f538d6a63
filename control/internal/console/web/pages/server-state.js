import { h } from '../lib/dom.js'
import { status } from '../ui/content.js'

/** @type {Record<Branch['server_state'], [text: string, tone: Tone, explanation: string]>} */
const states = {
  running: ['active', 'good', 'Its server runs.'],
  sleeping: ['sleeping', 'neutral', 'Its server has stopped while idle. The next connection wakes it.'],
  starting: ['starting', 'info', 'Its server is starting. Connections wait for it.'],
  failed: ['server failed', 'bad', 'Its server could not start, or its host does not report.'],
}

/**
 * A branch's status, which for an active dedicated branch is the state of its server.
 * @param {Branch} branch
 */
export function branchStatus(branch) {
  if (branch.status !== 'active' || branch.hosting === 'shared') return status(branch.status)
  const [text, tone, explanation] = states[branch.server_state]
  return h('span', { class: `status ${tone}`, title: explanation }, text)
}
