paths:
  /v1/branches/{id}/query:
    post:
      operationId: runQuery
      tags: [SQL]
      summary: Run SQL in an active branch
      description: >-
        The network policy of the role's port must admit the caller's address. SQL that fails or runs out of time is a 400,
        whose result says what ran. Results are not kept: a repeat with the same Idempotency-Key runs again as ro,
        and is a 409 for the other roles.
      parameters:
        - $ref: "#/components/parameters/id"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [sql]
              properties:
                sql: {type: string, minLength: 1, description: One statement or several.}
                role: {$ref: "#/components/schemas/DatabaseRole", default: ro}
                timeout: {$ref: "#/components/schemas/Duration", description: "At most, and by default, the project's query_timeout_seconds."}
                max_rows: {type: integer, minimum: 1, description: "At most, and by default, the project's max_query_rows."}
      responses:
        "200":
          description: What came of each statement.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/QueryResult"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    QueryResult:
      type: object
      additionalProperties: false
      required: [statements, truncated, notices, notices_truncated, duration_ms, error]
      properties:
        statements: {type: array, items: {$ref: "#/components/schemas/Statement"}, description: Those that were started.}
        truncated: {type: boolean, description: Some statement's rows were left out.}
        notices: {type: array, items: {$ref: "#/components/schemas/Report"}}
        notices_truncated: {type: boolean}
        duration_ms: {type: number}
        error: {oneOf: [{$ref: "#/components/schemas/Report"}, {type: "null"}]}
    Statement:
      type: object
      additionalProperties: false
      required: [command, columns, rows, truncated, stopped, rolled_back, duration_ms]
      properties:
        command: {type: string, description: PostgreSQL's tag; empty if the statement failed or was stopped., examples: [UPDATE 3]}
        columns:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, type]
            properties:
              name: {type: string}
              type: {type: string}
        rows: {type: array, items: {type: array, items: {type: [string, "null"]}}, description: Each value as PostgreSQL's text.}
        truncated: {type: boolean}
        stopped: {type: boolean, description: A truncated read was not run to its end.}
        rolled_back: {type: boolean}
        duration_ms: {type: number}
    Report:
      type: object
      description: An error or a notice.
      additionalProperties: false
      required: [severity, code, message, statement]
      properties:
        severity: {type: string}
        code: {type: string, description: The SQLSTATE.}
        message: {type: string}
        detail: {type: string}
        hint: {type: string}
        where: {type: string}
        position: {type: integer, description: "In characters of the whole SQL, from 1."}
        statement: {type: integer, description: An index into statements.}
