import { recall } from './storage.js'

const pageSize = 200
const jobPollMs = 300

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {{error?: string, message: string, field?: string, request_id?: string, [more: string]: any}} body
   */
  constructor(status, body) {
    super(body.message)
    this.status = status
    this.body = body
  }
}

/** Fires "unauthorized" when the server no longer accepts the session. */
export const apiEvents = new EventTarget()

/** @typedef {{query?: Record<string, string | number | null | undefined>, signal?: AbortSignal, headers?: Record<string, string>}} Options */

/**
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
async function request(method, path, body, { query = {}, signal, headers } = {}) {
  const url = new URL(path, location.origin)
  for (const [name, value] of Object.entries(query)) {
    if (value != null && value !== '') url.searchParams.append(name, String(value))
  }
  const csrfToken = recall('csrf')
  const response = await fetch(url, {
    method,
    signal,
    body: body === undefined ? undefined : JSON.stringify(body),
    headers: { 'Content-Type': 'application/json', ...(csrfToken && { 'X-CSRF-Token': csrfToken }), ...headers },
  }).catch(() => null)
  const answer = await response?.json().catch(() => null)
  signal?.throwIfAborted()
  if (!response) throw new ApiError(0, { message: 'The server does not answer. Check your connection, and that axiomd is running.' })
  if (response.ok && answer) return answer
  const signingIn = method === 'POST' && path === '/v1/console/session'
  if (response.status === 401 && !signingIn && csrfToken === recall('csrf')) apiEvents.dispatchEvent(new Event('unauthorized'))
  throw new ApiError(response.status, answer?.message ? answer : { message: `The answer (HTTP ${response.status}) is incomplete, or not from AxiomDB.` })
}

export const api = {
  /** @type {(path: string, options?: Options) => Promise<any>} */
  get: (path, options) => request('GET', path, undefined, options),
  /** @type {(path: string, body?: unknown, options?: Options) => Promise<any>} */
  post: (path, body = {}, options) => request('POST', path, body, options),
  /** @type {(path: string, body: unknown) => Promise<any>} */
  patch: (path, body) => request('PATCH', path, body),
  /** @type {(path: string, options?: Options) => Promise<any>} */
  delete: (path, options) => request('DELETE', path, undefined, options),

  /**
   * Reads every page of a list.
   * @param {string} path
   * @param {Options} [options]
   * @returns {Promise<any[]>}
   */
  async list(path, options = {}) {
    const items = []
    for (let cursor = null; ; ) {
      const page = await api.get(path, { ...options, query: { ...options.query, limit: pageSize, cursor } })
      items.push(...page.data)
      if (!page.pagination.has_more) return items
      cursor = page.pagination.cursor
    }
  },

  /**
   * Starts database work and follows its job to the end.
   * @param {string} method
   * @param {string} path
   * @param {unknown} [body]
   * @param {(job: Job) => void} [onProgress]
   * @returns {Promise<any>} The resource as it was when the work began, and the finished `job` if there was one.
   */
  async job(method, path, body, onProgress) {
    const started = await request(method, path, body, { headers: { Prefer: 'respond-async' } })
    if (!started.job_id) return started
    for (let pause = 50; ; pause = Math.min(pause * 2, jobPollMs)) {
      await new Promise((resolve) => setTimeout(resolve, pause))
      /** @type {Job} */
      const job = await api.get(`/v1/jobs/${started.job_id}`).catch((error) => {
        throw new ApiError(error.status, { message: `The work goes on, but its progress cannot be read. ${error.message}` })
      })
      if (job.status === 'succeeded') return { ...started, job }
      if (job.status === 'failed') throw new ApiError(500, { error: job.error, message: job.failure ?? 'The job failed.' })
      onProgress?.(job)
    }
  },
}
