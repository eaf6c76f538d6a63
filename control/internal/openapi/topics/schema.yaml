paths:
  /v1/branches/{id}/tables:
    get:
      operationId: listTables
      tags: [SQL]
      summary: List an active branch's tables and views, by schema and name
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/nameCursor"
      responses:
        "200":
          description: One page of tables.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [data, pagination]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/Table"}}
                  pagination: {$ref: "#/components/schemas/Pagination"}
        default: {$ref: "#/components/responses/Error"}
  /v1/branches/{id}/diff:
    get:
      operationId: diffBranch
      tags: [SQL]
      summary: Compare an active branch's schema with another's
      description: What only this branch has is added, and what only the other has is removed.
      parameters:
        - $ref: "#/components/parameters/id"
        - name: against
          in: query
          description: An active branch of the project, or br_main. By default the source.
          schema: {type: string, minLength: 1, maxLength: 100}
      responses:
        "200":
          description: The difference.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Diff"}
        default: {$ref: "#/components/responses/Error"}
components:
  parameters:
    nameCursor:
      name: cursor
      in: query
      description: The pagination.cursor of the page before.
      schema: {type: string, maxLength: 1000}
  schemas:
    Names: {type: array, items: {type: string}}
    TableName:
      type: object
      additionalProperties: false
      required: [schema, name]
      properties:
        schema: {type: string}
        name: {type: string}
    Table:
      type: object
      additionalProperties: false
      required: [schema, name, kind, partition_of, comment, columns, primary_key, unique_keys, foreign_keys, size_bytes, size_estimated, row_estimate]
      properties:
        schema: {type: string}
        name: {type: string}
        kind: {type: string, enum: [table, partitioned_table, foreign_table, view, materialized_view]}
        partition_of: {oneOf: [{$ref: "#/components/schemas/TableName"}, {type: "null"}]}
        comment: {type: [string, "null"]}
        columns:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, type, nullable, default, identity, generated, comment]
            properties:
              name: {type: string}
              type: {type: string}
              nullable: {type: boolean}
              default: {type: [string, "null"]}
              identity: {type: boolean}
              generated: {type: boolean}
              comment: {type: [string, "null"]}
        primary_key: {$ref: "#/components/schemas/Names"}
        unique_keys:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, columns]
            properties:
              name: {type: string}
              columns: {$ref: "#/components/schemas/Names"}
        foreign_keys:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [name, columns, references, referenced_columns]
            properties:
              name: {type: string}
              columns: {$ref: "#/components/schemas/Names"}
              references: {$ref: "#/components/schemas/TableName"}
              referenced_columns: {$ref: "#/components/schemas/Names"}
        size_bytes: {type: integer, description: "With indexes, TOAST and partitions."}
        size_estimated: {type: boolean, description: "The table was locked, so its size is as of its last VACUUM or ANALYZE."}
        row_estimate: {type: [integer, "null"]}
    Diff:
      type: object
      additionalProperties: false
      required: [branch_id, against, identical, changes, diff, truncated]
      properties:
        branch_id: {type: string, pattern: ^br_}
        against: {type: string, pattern: ^br_}
        identical: {type: boolean}
        changes:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [kind, name, change]
            properties:
              kind: {type: string, examples: [table, column, index, policy]}
              name: {type: string}
              change: {type: string, enum: [added, removed, changed]}
        diff: {type: string, description: The same as unified text.}
        truncated: {type: boolean, description: changes or diff leaves something out.}
