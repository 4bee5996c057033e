\ The rlt model of example, written by lcpform

min 
objective:
-1.0 y(0_0)
+2.0 y(0_1)
+1.0 y(1_0)
-3.0 y(1_1)
-1.0 x(0)
+4.0 x(1)

s.t.

c_l_times_x(0_0)_:
-1.0 y(0_0)
+2.0 y(0_1)
-1.0 x(0)
>= 0

c_l_times_x(0_1)_:
+1.0 y(0_0)
-3.0 y(0_1)
+4.0 x(0)
>= 0

c_l_times_x(1_0)_:
-1.0 y(1_0)
+2.0 y(1_1)
-1.0 x(1)
>= 0

c_l_times_x(1_1)_:
+1.0 y(1_0)
-3.0 y(1_1)
+4.0 x(1)
>= 0

c_l_times_one_minus_x(0_0)_:
+1.0 y(0_0)
-2.0 y(0_1)
+1.0 x(0)
-1.0 z(0)
+2.0 z(1)
>= 1.0

c_l_times_one_minus_x(0_1)_:
-1.0 y(0_0)
+3.0 y(0_1)
-4.0 x(0)
+1.0 z(0)
-3.0 z(1)
>= -4.0

c_l_times_one_minus_x(1_0)_:
+1.0 y(1_0)
-2.0 y(1_1)
+1.0 x(1)
-1.0 z(0)
+2.0 z(1)
>= 1.0

c_l_times_one_minus_x(1_1)_:
-1.0 y(1_0)
+3.0 y(1_1)
-4.0 x(1)
+1.0 z(0)
-3.0 z(1)
>= -4.0

c_u_y_below_z(0_0)_:
+1 y(0_0)
-1 z(0)
<= 0

c_u_y_below_z(0_1)_:
+1 y(0_1)
-1 z(1)
<= 0

c_u_y_below_z(1_0)_:
+1 y(1_0)
-1 z(0)
<= 0

c_u_y_below_z(1_1)_:
+1 y(1_1)
-1 z(1)
<= 0

c_e_diagonal(0)_:
+1 y(0_0)
-1 z(0)
= 0

c_e_diagonal(1)_:
+1 y(1_1)
-1 z(1)
= 0

bounds
   0 <= y(0_0) <= +inf
   0 <= y(0_1) <= +inf
   0 <= y(1_0) <= +inf
   0 <= y(1_1) <= +inf
   0 <= x(0) <= 1
   0 <= x(1) <= 1
   0 <= z(0) <= +inf
   0 <= z(1) <= +inf
binary
  x(0)
  x(1)
end
